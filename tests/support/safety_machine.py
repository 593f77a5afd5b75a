"""A state machine that does everything to the service, and holds it to the six rules by `safety_model`."""

import itertools
import math
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from permway.live.clock import seconds
from permway_service.intake import housekeeping, ingestor
from permway_service.intake.rebuilding import rebuild
from tests.support.live import Clock, Railway, correction, day, event, walk, withdrawal
from tests.support.safety import IN_2062, MAIN_LINE, MPH, TODAY, TRACK, adoption, date
from tests.support.safety_model import BREAK, Flaw, Report, Stretch, lawful_mph

LENGTH_M = 2_000
SLEEPERS_A_METRE = 1.5
RUN = 20  # failed sleepers in a row, which no class allows
PLACES_M = {
    "rail": (488, 503, 508, 1_490),
    "crosslevel": (300, 1_300),
    "dip": (700,),
    "sleepers": (140, 1_620),
}
SIZES = {
    "rail": (10, 30, 70, BREAK, BREAK),
    "crosslevel": (40, 80),
    "dip": (30,),
    "sleepers": (RUN,),
}
CUTS_M = (200, 500, 1_000, 1_400)

datings = st.sampled_from(
    ["now", "now", "hours ago", "days ago", "date today", "date before", "2062"],
)
roles = st.sampled_from(["reporter", "planner"])
picks = st.integers(0, 999)


class SafetyMachine(RuleBasedStateMachine):
    template = None  # an empty database to copy
    steps_taken = 0

    def __init__(self):
        super().__init__()
        self.patches = pytest.MonkeyPatch()
        self.patches.setattr(
            ingestor,
            "attempt",
            lambda job, *given: job(*given),
        )  # a failure must show
        self.now = TODAY + 0.5
        self.clock = Clock(self.patches, self.now)
        self.folder = Path(tempfile.mkdtemp(prefix="permway-"))
        self.railway = Railway(str(shutil.copy(self.template, self.folder)), MAIN_LINE)
        self.people = {
            role: self.railway.acting_as(role) for role in ("reader", "reporter", "planner")
        }
        self.planner = self.people["planner"]
        self.flaws = [Flaw(asset, at_m) for asset, places in PLACES_M.items() for at_m in places]
        self.stretches = [Stretch("S", 0, LENGTH_M)]
        self.first_km = 10.0
        self.has_pack = True
        self.by_hand = []  # the ends and the speed of each restriction that a planner has imposed
        self.waiting = []  # work that is dated ahead: its day, its flaw, and the size that it was for
        self.sent = []
        self.names = (f"N{number}" for number in range(10**6))
        self.must_ask = None
        self.last_change = -math.inf  # of the register

    def teardown(self):
        try:
            assert not any(rebuild(self.railway.database).values()), (
                "the log does not give the stored state"
            )
        finally:
            self.railway.close()
            self.patches.undo()
            shutil.rmtree(self.folder)

    # What the people on the line know.

    def km(self, at_m):
        return round(self.first_km + at_m / 1000, 6)

    def stretch_at(self, at_m):
        return next((each for each in self.stretches if each.start_m <= at_m < each.end_m), None)

    def send(self, sent, role="planner", status=201):
        answer = self.people[role].send(sent, status)
        if status == 201:
            self.sent.append((role, sent))
        if sent["type"].startswith("permway.section."):
            self.last_change = self.now
        return answer

    def pick(self, things, number):
        return things[number % len(things)] if things else None

    def defects_of(self, flaw, defects):
        """The service's open defects that lie at a flaw."""
        kinds = {"rail": ("crack", "break"), "sleepers": ("failed sleepers",)}.get(
            flaw.asset,
            (flaw.asset,),
        )
        km = self.km(flaw.at_m + 6 * (flaw.asset == "sleepers"))
        return [
            each
            for each in defects
            if each["kind"] in kinds
            and each["where"]["from_km"] - 0.001 <= km <= each["where"]["to_km"] + 0.001
        ]

    def some_defect(self, number):
        """A flaw that the service has as open, and its defect."""
        defects = self.railway.all("/v1/defects")
        found = [(flaw, each) for flaw in self.flaws for each in self.defects_of(flaw, defects)]
        return self.pick(found, number) or (None, None)

    def orders_on(self, defect):
        orders = self.railway.all("/v1/work-orders", status="unfinished")
        return [
            order for order in orders if defect["id"] in order["defects"] and not order.get("ahead")
        ]

    # Reports.

    @rule(which=picks, how_bad=picks, dating=datings, role=roles)
    def report(self, which, how_bad, dating, role):
        flaw = self.pick(self.flaws, which)
        self.report_on(flaw, self.pick(SIZES[flaw.asset], how_bad), dating, role)

    @rule(which=picks, how_bad=picks, dating=datings, role=roles)
    def report_where_there_was_work(self, which, how_bad, dating, role):
        if flaw := self.pick([flaw for flaw in self.flaws if flaw.last_work > 0], which):
            self.report_on(flaw, self.pick(SIZES[flaw.asset], how_bad), dating, role)

    def report_on(self, flaw, size, dating, role):
        stretch = self.stretch_at(flaw.at_m)
        if stretch is None:
            return self.report_off_the_register(flaw, role)
        today = math.floor(self.now)
        days = {
            "now": self.now,
            "hours ago": self.now - 0.2,
            "days ago": self.now - 3.1,
            "date today": today,
            "date before": today - 4,
            "2062": IN_2062,
        }[dating]
        sent = upload = None
        if dating.startswith("date"):
            result = self.people[role].upload(**self.as_table(flaw, stretch, size, days))
            if not result["events"]["new"]:
                return None
            upload = result["id"]
        else:
            sent = self.as_event(flaw, stretch, size, days)
            self.send(sent, role)
        is_break = flaw.asset == "rail" and size == BREAK
        latest = (
            self.now if dating == "date today" else min(days + dating.startswith("date"), self.now)
        )
        if latest > flaw.last_work or (is_break and flaw.last_work > 0):
            if dating == "2062" or (
                is_break
                and not flaw.reports
                and not flaw.in_doubt
                and self.last_change < flaw.last_work > days
            ):
                self.must_ask = f"{dating} at {flaw}"
            flaw.reports.append(Report(size, min(days, self.now), sent, upload))
            if size > flaw.largest_ever:
                flaw.lifted_mph = math.inf
                flaw.eased_mph = None
        else:
            flaw.in_doubt = True
        flaw.largest_ever = max(flaw.largest_ever, size)
        return None

    def sleeper_numbers(self, flaw, stretch):
        first = round((flaw.at_m - stretch.start_m) * SLEEPERS_A_METRE) + 1
        return list(range(first, first + RUN))

    def as_event(self, flaw, stretch, size, days):
        place = {"chainage_km": self.km(flaw.at_m)}
        if flaw.asset == "sleepers":
            return walk(stretch.name, days, self.sleeper_numbers(flaw, stretch))
        if flaw.asset != "rail":
            return event(
                "geometry.measured",
                stretch.name,
                days,
                defects=[place | {"measure": flaw.asset, "size_mm": size}],
            )
        if size == BREAK:
            return event("rail.broken", stretch.name, days, rail="left", **place)
        return event(
            "rail.inspected",
            stretch.name,
            days,
            findings=[place | {"rail": "left", "head_percent": size}],
        )

    def as_table(self, flaw, stretch, size, days):
        if flaw.asset == "sleepers":
            rows = "".join(
                f"{stretch.name},{number},{date(days)}\n"
                for number in self.sleeper_numbers(flaw, stretch)
            )
            return {"content": f"section,sleeper,date\n{rows}", "failed_only": True}
        if flaw.asset == "rail":
            return {
                "content": f"line,km,rail,head area (percent),date\nM,{self.km(flaw.at_m)},left,{size},{date(days)}\n",
            }
        return {
            "content": f"line,km,parameter,value (mm),date\nM,{self.km(flaw.at_m)},{flaw.asset},{size},{date(days)}\n",
        }

    def report_off_the_register(self, flaw, role):
        lost = event(
            "rail.broken",
            self.stretches[0].name,
            self.now,
            rail="left",
            chainage_km=self.km(flaw.at_m),
        )
        self.send(lost, role, 422)
        assert lost["id"] in str(self.railway.all("/v1/concerns", kind="refused"))

    @rule(which=picks, days=st.sampled_from([0, -0.2, -5, 2, IN_2062]), what=st.integers(0, 4))
    def find_nothing(self, which, days, what):
        """Quiet inspections, counts and tonnage, at any date."""
        name = self.pick(self.stretches, which).name
        when = days if days == IN_2062 else self.now + days
        quiet = [
            walk(name, when, []),
            event("rail.inspected", name, when, monitor="car", findings=[]),
            event("tonnage.recorded", name, when, added_mgt=1),
            event("defects.counted", name, when, failed_sleepers=0),
            event("work.completed", name, when, kind="grind-rails"),
        ]
        self.send(quiet[what], "reporter")

    @precondition(lambda self: self.sent)
    @rule(which=picks)
    def repeat(self, which):
        role, sent = self.pick(self.sent, which)
        self.people[role].send(sent | {"traceparent": str(which)}, 200)

    @rule(which=picks, correct=st.booleans())
    def amend(self, which, correct):
        found = [(flaw, report) for flaw in self.flaws for report in flaw.reports]
        if not found:
            return
        flaw, report = self.pick(found, which)
        if correct and report.sent:
            self.planner.send(correction(report.sent, self.now, time=day(report.days - 0.04)))
            if report.days - 0.04 > flaw.last_work:
                return
        elif report.sent:
            self.planner.send(withdrawal(report.sent, self.now))
        else:
            self.planner.post(f"/v1/uploads/{report.upload}/withdraw", {"reason": "a slip"})
        flaw.reports.remove(report)
        flaw.in_doubt |= flaw.last_work > 0

    # Work, and other acts.

    @rule(which=picks, role=roles, nothing_found=st.booleans())
    def complete(self, which, role, nothing_found):
        flaw, defect = self.some_defect(which)
        if flaw is None:
            return
        orders = self.orders_on(defect)
        for order in orders:
            self.people[role].post(
                f"/v1/work-orders/{order['id']}/complete",
                {"nothing_found": nothing_found},
            )
        if flaw.asset == "sleepers" or not orders:
            self.close_all(flaw, "not-found" if nothing_found else "mended", role)
        self.mended(flaw)

    def close_all(self, flaw, outcome, role):
        while defects := self.near(flaw):
            self.people[role].post(
                f"/v1/defects/{defects[0]['id']}/close",
                {"outcome": outcome, "broken": True},
            )

    def near(self, flaw):
        """The open defects that hold any part of a flaw."""
        defects = self.railway.all("/v1/defects")
        if flaw.asset != "sleepers":
            return self.defects_of(flaw, defects)
        km = self.km(flaw.at_m + 6)
        return [
            each
            for each in defects
            if each["asset"] == "sleepers" and abs(each["where"]["from_km"] - km) < 0.02
        ]

    def mended(self, flaw):
        flaw.answered(self.now)
        flaw.in_doubt = flaw.in_doubt and bool(self.near(flaw))
        for other in self.flaws:  # one order may take in both runs of sleepers
            if other is not flaw and other.asset == flaw.asset == "sleepers":
                other.in_doubt |= bool(other.reports)
                other.answered(self.now)

    @rule(which=picks, outcome=st.sampled_from(["mended", "not-found", "in-error"]), role=roles)
    def close(self, which, outcome, role):
        flaw, defect = self.some_defect(which)
        if flaw and outcome == "in-error" and role == "reporter":
            self.people[role].post(f"/v1/defects/{defect['id']}/close", {"outcome": outcome}, 403)
        elif flaw:
            self.close_all(flaw, outcome, role)
            flaw.answered(self.now)
            flaw.in_doubt = False

    @rule(which=picks, outcome=st.sampled_from(["mended", "not-found"]))
    def close_a_crack_that_has_just_broken(self, which, outcome):
        flaw, defect = self.some_defect(which)
        if flaw and defect["kind"] == "crack":
            self.report_on(flaw, BREAK, "now", "planner")
            if self.stretch_at(flaw.at_m):
                self.people["reporter"].post(
                    f"/v1/defects/{defect['id']}/close",
                    {"outcome": outcome},
                    409,
                )

    @rule(which=picks, days_ago=st.sampled_from([0, 0.1, 2]))
    def repair_a_crack_unordered(self, which, days_ago):
        flaw = self.pick([flaw for flaw in self.flaws if flaw.asset == "rail"], which)
        if stretch := self.stretch_at(flaw.at_m):
            when = self.now - days_ago
            place = {"rail": "left", "chainage_km": self.km(flaw.at_m)}
            self.send(
                event("work.completed", stretch.name, when, kind="repair-rail", **place),
                "reporter",
            )
            standing = [
                report for report in flaw.reports if report.size == BREAK or report.days > when
            ]
            flaw.in_doubt |= len(standing) < len(flaw.reports)
            flaw.reports = standing
            flaw.last_work = max(flaw.last_work, when)

    @rule(which=picks, days=st.sampled_from([3, IN_2062]))
    def complete_ahead_of_the_clock(self, which, days):
        flaw, defect = self.some_defect(which)
        when = days if days == IN_2062 else self.now + days
        for order in self.orders_on(defect) if flaw else ():
            self.people["reporter"].post(
                f"/v1/work-orders/{order['id']}/complete",
                {"time": day(when)},
            )
            self.must_ask = f"work dated ahead at {flaw}"
            alike = (
                [each for each in self.flaws if each.asset == "sleepers"]
                if flaw.asset == "sleepers"
                else [flaw]
            )
            self.waiting += [(when, each, flaw.largest_ever) for each in alike]

    @rule(which=picks, act=st.sampled_from(["cancel", "schedule"]), role=roles)
    def cancel_or_schedule(self, which, act, role):
        flaw, defect = self.some_defect(which)
        body = (
            {"reason": "no materials"} if act == "cancel" else {"scheduled_for": day(self.now + 30)}
        )
        for order in self.orders_on(defect) if flaw else ():
            self.people[role].post(
                f"/v1/work-orders/{order['id']}/{act}",
                body,
                200 if role == "planner" else 403,
            )

    @rule(which=picks, role=roles)
    def renew(self, which, role):
        stretch = self.pick(self.stretches, which)
        renewal = event("work.completed", stretch.name, self.now, kind="renew-section")
        self.send(renewal, role, 201 if role == "planner" else 403)
        for flaw in self.flaws:
            if role == "planner" and self.stretch_at(flaw.at_m) is stretch:
                flaw.answered(self.now)

    @rule(which=picks)
    def apply_joint_bars(self, which):
        flaw, defect = self.some_defect(which)
        if flaw and flaw.asset == "rail":
            known = {"broken": defect["kind"] == "break"}
            self.people["reporter"].post(
                f"/v1/defects/{defect['id']}/ease",
                known,
                200 if self.has_pack else 422,
            )
            if self.has_pack:
                flaw.eased_mph = 50
                flaw.lifted_mph = math.inf

    @rule(which=picks, role=roles)
    def lift(self, which, role):
        restriction = self.pick(self.railway.all("/v1/restrictions"), which)
        if restriction is None:
            return
        path = f"/v1/restrictions/{restriction['id']}/lift"
        self.people[role].post(
            path,
            {"reason": "examined", "broken": True},
            200 if role == "planner" else 403,
        )
        if role == "reporter":
            return
        start_m, end_m = ((restriction[end] - self.first_km) * 1000 for end in ("from_km", "to_km"))
        if restriction["cause"] == "planner":
            self.by_hand = [
                each for each in self.by_hand if not start_m - 1 <= each[0] <= end_m + 1
            ]
        for flaw in self.flaws:
            is_its_own = self.defects_of(
                flaw,
                [self.railway.get(f"/v1/defects/{name}") for name in restriction["defects"]],
            )
            if is_its_own or (
                flaw.asset == restriction["cause"] == "sleepers" and abs(flaw.at_m - start_m) < 20
            ):
                flaw.lifted_mph = min(flaw.lifted_mph, round(restriction["speed_kmh"] / MPH))

    @rule(which=picks, speed_kmh=st.sampled_from([0, 20]))
    def impose(self, which, speed_kmh):
        stretch = self.pick(self.stretches, which)
        ends = {"from_km": self.km(stretch.start_m + 10), "to_km": self.km(stretch.end_m - 10)}
        self.planner.post(
            "/v1/restrictions",
            {"section": stretch.name, "speed_kmh": speed_kmh, "reason": "slip"} | ends,
            201,
        )
        self.by_hand += [
            (at_m, speed_kmh) for at_m in range(stretch.start_m + 50, stretch.end_m, 100)
        ]

    @rule(which=picks)
    def try_as_a_reader(self, which):
        flaw, defect = self.some_defect(which)
        if flaw:
            self.people["reader"].post(
                f"/v1/defects/{defect['id']}/close",
                {"outcome": "mended"},
                403,
            )

    # The register, the policy and the clock.

    @rule(cut_m=st.sampled_from(CUTS_M), keep_name=st.booleans())
    def split(self, cut_m, keep_name):
        old = self.stretch_at(cut_m)
        if old and old.start_m < cut_m:
            names = [old.name if keep_name else next(self.names), next(self.names)]
            self.send(event("section.split", old.name, self.now, at_km=self.km(cut_m), into=names))
            self.stretches.append(Stretch(names[1], cut_m, old.end_m, old.track_class))
            old.name = names[0]
            old.end_m = cut_m

    @rule(which=picks)
    def merge(self, which):
        first = self.pick(self.stretches, which)
        if second := self.stretch_at(first.end_m):
            self.send(event("section.merged", second.name, self.now, sections=[first.name]))
            self.stretches.remove(first)
            second.start_m = first.start_m
            second.track_class = max(first.track_class, second.track_class)

    @rule(which=picks, use_old_name=st.booleans())
    def rename(self, which, use_old_name):
        stretch = self.pick(self.stretches, which)
        new_name = next(self.names)
        self.send(event("section.renamed", stretch.name, self.now, to=new_name))
        if use_old_name and (
            flaw := next(
                (each for each in self.flaws if self.stretch_at(each.at_m) is stretch),
                None,
            )
        ):
            self.tick()
            self.report_on(flaw, SIZES[flaw.asset][-1], "now", "reporter")
        stretch.name = new_name

    @rule(shift_km=st.sampled_from([0.4, -0.25]))
    def rechain(self, shift_km):
        self.first_km = round(self.first_km + shift_km, 6)
        for stretch in self.stretches:
            self.send(
                event(
                    "section.rechained",
                    stretch.name,
                    self.now,
                    from_km=self.km(stretch.start_m),
                    accept_overlap=True,
                ),
            )

    @rule(cut_m=st.sampled_from(CUTS_M), days_ago=st.sampled_from([0, 6]))
    def move_a_start(self, cut_m, days_ago):
        """This leaves some ground on no section."""
        stretch = self.stretch_at(cut_m)
        if stretch and stretch.start_m < cut_m:
            ends = {"from_km": self.km(cut_m), "to_km": self.km(stretch.end_m)}
            if self.change(stretch, days_ago, ends):
                stretch.start_m = cut_m

    def change(self, stretch, days_ago, keys):
        """Whether it was taken. One that is dated before a later figure is not."""
        sent = event("section.changed", stretch.name, self.now - days_ago, **keys)
        self.last_change = self.now
        if self.planner.ask("POST", "/v1/events", None, json=sent).status_code != 201:
            assert days_ago
            return False
        return keys.items() <= self.railway.get(f"/v1/sections/{stretch.name}")["register"].items()

    @rule(which=picks, retire_first=st.booleans())
    def register_bare_ground(self, which, retire_first):
        if retire_first:
            old = self.pick(self.stretches, which)
            self.send(event("section.retired", old.name, self.now, reason="relaid"))
            self.stretches.remove(old)
        edges = [0, *CUTS_M, LENGTH_M]
        for start_m, end_m in itertools.pairwise(edges):
            if self.stretch_at(start_m) is None:
                self.stretches.append(Stretch(next(self.names), start_m, end_m))
                ends = {"from_km": self.km(start_m), "to_km": self.km(end_m)}
                self.send(
                    event("section.registered", self.stretches[-1].name, self.now, **ends, **TRACK),
                )

    @rule(which=picks, track_class=st.sampled_from([1, 2, 4, 5]), days_ago=st.sampled_from([0, 6]))
    def change_class(self, which, track_class, days_ago):
        stretch = self.pick(self.stretches, which)
        if self.change(stretch, days_ago, {"track_class": track_class}):
            stretch.track_class = track_class

    @rule(has_pack=st.booleans())
    def adopt(self, has_pack):
        self.send(adoption(self.railway, ["us"] if has_pack else [], self.now))
        self.has_pack = has_pack

    @rule(days=st.sampled_from([0.3, 2, 8]), timer_runs=st.booleans())
    def wait(self, days, timer_runs):
        self.tick(days)
        if timer_runs:
            housekeeping.catch_up(self.railway.ingestor.writer)

    def tick(self, days=0.001):
        self.now = round(self.now + days, 6)
        self.clock.set(self.now)
        for when, flaw, size in self.waiting:
            if when <= self.now:
                flaw.in_doubt = True
                flaw.last_work = max(flaw.last_work, when)
                flaw.reports = [report for report in flaw.reports if report.size > size]
        self.waiting = [each for each in self.waiting if each[0] > self.now]

    # The six rules.

    @invariant()
    def the_rules_hold(self):
        type(self).steps_taken += 1
        self.tick()
        defects = self.railway.all("/v1/defects")
        restrictions = self.railway.all("/v1/restrictions")
        concerns = self.railway.all("/v1/concerns")
        orders = {
            order["id"]: order for order in self.railway.all("/v1/work-orders", status="unfinished")
        }
        for flaw in self.flaws:
            found = self.defects_of(flaw, defects)
            if flaw.reports:
                self.check_open_and_in_place(flaw, found, orders, concerns)
                self.check_restricted(flaw, restrictions)
            elif not flaw.in_doubt:
                assert not found, f"{flaw} was answered, and is still open"
        for at_m, speed_kmh in self.by_hand:
            assert self.kmh_at(at_m, restrictions) <= speed_kmh, (
                "rule 3: a planner's restriction has gone"
            )
        assert concerns or not self.must_ask, f"rule 2: nobody is asked about {self.must_ask}"
        self.must_ask = None
        for concern in concerns:
            if concern["kind"] in ("confirm", "dated-ahead"):
                self.planner.post(f"/v1/concerns/{concern['id']}/acknowledge")
        self.check_the_present(defects, orders)

    def check_open_and_in_place(self, flaw, found, orders, concerns):
        assert found, f"rules 1 and 4: {flaw} is not open at km {self.km(flaw.at_m)}"
        defect = found[0]
        asked_about = {(concern["kind"], concern["defect"]) for concern in concerns}
        stretch = self.stretch_at(flaw.at_m)
        if stretch:
            assert defect["section"] == stretch.name, f"rule 4: {flaw} has not followed its ground"
        elif defect["needs_work"]:
            assert not defect["on_section"], f"rule 6: {flaw} is not shown as on no section"
        if flaw.asset == "dip":
            assert not defect["judged"], f"rule 6: {flaw} is not shown as not judged"
        elif flaw.asset != "sleepers":
            size = (
                BREAK
                if defect["kind"] == "break"
                else defect.get("size_mm") or defect["head_percent"]
            )
            assert size >= flaw.size, f"rule 2: {flaw} is taken as milder than it was reported"
        if defect["work_order"]:
            where = orders[defect["work_order"]]["where"]
            assert where["from_km"] == pytest.approx(self.km(flaw.at_m), abs=0.001), (
                f"rule 4: {flaw} is ordered elsewhere"
            )
        elif flaw.asset == "rail":
            assert ("no-order", defect["id"]) in asked_about, (
                f"rule 6: nobody is told that {flaw} has no order"
            )

    def check_restricted(self, flaw, restrictions):
        stretch = self.stretch_at(flaw.at_m)
        for report in flaw.reports if stretch else ():
            report.most_mph = min(
                report.most_mph,
                lawful_mph(flaw, report, stretch.track_class, self.has_pack, self.now),
            )
        most_mph = min(report.most_mph for report in flaw.reports)
        if flaw.eased_mph:
            most_mph = max(most_mph, flaw.eased_mph)
        if most_mph < flaw.lifted_mph:
            kmh = self.kmh_at(flaw.at_m + 6 * (flaw.asset == "sleepers"), restrictions)
            assert kmh <= most_mph * MPH + 0.1, f"rule 3: {flaw} runs at {kmh} km/h"

    def kmh_at(self, at_m, restrictions):
        over = [each for each in restrictions if each["from_km"] <= self.km(at_m) <= each["to_km"]]
        return min((each["speed_kmh"] for each in over), default=math.inf)

    def check_the_present(self, defects, orders):
        now = seconds(day(self.now))
        for section in self.railway.all("/v1/sections"):
            assert seconds(section["inspection_due"]) <= now + 183 * 86_400, (
                "rule 5: an inspection is put off"
            )
            assert seconds(section["rail_test_due"]) <= now + 183 * 86_400, (
                "rule 5: a rail test is put off"
            )
        assert all(seconds(defect["last_seen"]) <= now for defect in defects), (
            "rule 5: a defect is in the future"
        )
        issued = [order["issued"] for order in orders.values() if not order.get("ahead")]
        assert all(seconds(time) <= now for time in issued), "rule 5: an order is in the future"
