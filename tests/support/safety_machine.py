"""A state machine that does everything to the service, and checks the six rules after each step.

Hypothesis calls the methods marked `@rule`, in any order. Each one acts on the service as a person
would, and notes in the model (`safety_model`) what that person now knows. The one `@invariant` then
compares the two (`safety_checks`).
"""

import itertools
import math
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from permway_service.intake import housekeeping, ingestor
from permway_service.intake.rebuilding import rebuild
from tests.support import safety_checks
from tests.support.live import Clock, Railway, correction, day, event, walk, withdrawal
from tests.support.safety import IN_2062, KMH_PER_MPH, MAIN_LINE, TODAY, TRACK, adoption, date
from tests.support.safety_model import (
    BREAK,
    JOINT_BARS_MPH,
    NEVER,
    Flaw,
    ImposedLimit,
    Line,
    Report,
    Stretch,
)

LENGTH_M = 2_000
SLEEPERS_PER_M = 1.5
FAILED_RUN = 20  # failed sleepers in a row, which no class allows
NEAR_A_RUN_M = 20  # Whatever starts this close to such a run belongs to it.
CORRECTION_DAYS = 0.04  # A correction dates its report about an hour earlier.
# Where flaws can be, and the sizes that can be reported. `Report` gives the units.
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
    "sleepers": (FAILED_RUN,),
}
CUTS_M = (200, 500, 1_000, 1_400)  # where one section can end and another begin

# How a report is dated. One with only a date comes in an uploaded table, and the rest as events.
datings = st.sampled_from(
    ["now", "now", "hours ago", "days ago", "date today", "date before", "2062"],
)
roles = st.sampled_from(["reporter", "planner"])
picks = st.integers(0, 999)


def pick(candidates, number):
    """Return the candidate that a number from `picks` stands for, or None if there are none."""
    return candidates[number % len(candidates)] if candidates else None


def status_if_planners_only(role, success=200):
    """Return the HTTP status that *role* should get for something that only a planner may do."""
    return success if role == "planner" else 403


class WorkAhead(NamedTuple):
    """Work that is dated ahead of the clock. On its day it may answer reports up to its size."""

    days: float
    flaw: Flaw
    size: int


class SafetyMachine(RuleBasedStateMachine):
    """One history of a 2 km line, which starts as the single section of `MAIN_LINE`.

    Attributes:
        template: An empty database to copy. Whoever runs the machine sets it on the class.
        steps_taken: How many times the rules have been checked, over all histories.
        now: The day that the service's clock shows.
        people: A client for each role.
        line: The model.
        work_ahead: The work whose day has not yet come.
        accepted: Each event that `send` has had accepted, after the role that sent it.
        must_ask: What the latest step left ambiguous, so that the service must raise a concern.
        register_changed: The day of the latest change to the register.
    """

    template = None
    steps_taken = 0

    def __init__(self):
        super().__init__()
        self.patches = pytest.MonkeyPatch()
        # The service would only log a failure in the work that follows a commit. Here it must show.
        self.patches.setattr(ingestor, "attempt", lambda job, *arguments: job(*arguments))
        self.now = TODAY + 0.5
        self.clock = Clock(self.patches, self.now)
        self.folder = Path(tempfile.mkdtemp(prefix="permway-"))
        self.railway = Railway(str(shutil.copy(self.template, self.folder)), MAIN_LINE)
        self.people = {
            role: self.railway.acting_as(role) for role in ("reader", "reporter", "planner")
        }
        self.reporter = self.people["reporter"]
        self.planner = self.people["planner"]

        flaws = [Flaw(asset, at_m) for asset, places in PLACES_M.items() for at_m in places]
        self.line = Line(flaws, [Stretch("S", 0, LENGTH_M)])
        self.work_ahead = []
        self.accepted = []
        self.unused_names = (f"N{number}" for number in itertools.count())
        self.must_ask = None
        self.was_rechained = False
        self.register_changed = NEVER

    def teardown(self):
        try:
            differences = rebuild(self.railway.database)
            assert not any(differences.values()), "the log does not give the stored state"
        finally:
            self.railway.close()
            self.patches.undo()
            shutil.rmtree(self.folder)

    # Talking to the service.

    def send(self, new_event, role="planner", status=201):
        self.people[role].send(new_event, status)
        if status == 201:
            self.accepted.append((role, new_event))
        if new_event["type"].startswith("permway.section."):
            self.register_changed = self.now

    def close_defect(self, defect, role, status=200, **body):
        self.people[role].post(f"/v1/defects/{defect['id']}/close", body, status)

    def pick_open_defect(self, number):
        """Return a flaw that the service has as open, and its defect. Both may be None."""
        defects = self.railway.all("/v1/defects")
        pairs = [
            (flaw, defect)
            for flaw in self.line.flaws
            for defect in safety_checks.defects_at(self.line, flaw, defects)
        ]
        return pick(pairs, number) or (None, None)

    def defects_near(self, flaw):
        """Return the open defects that hold any part of a flaw."""
        defects = self.railway.all("/v1/defects")
        if flaw.asset != "sleepers":
            return safety_checks.defects_at(self.line, flaw, defects)
        middle_km = self.line.chainage_km(flaw.middle_m)
        return [
            defect
            for defect in defects
            if defect["asset"] == "sleepers"
            and abs(defect["where"]["from_km"] - middle_km) < NEAR_A_RUN_M / 1000
        ]

    def orders_for(self, defect):
        """Return the unfinished orders for a defect, other than those that are dated ahead."""
        orders = self.railway.all("/v1/work-orders", status="unfinished")
        return [
            order for order in orders if defect["id"] in order["defects"] and not order.get("ahead")
        ]

    def extent(self, start_m, end_m):
        """Return the fields that place something between two points of the line."""
        return {"from_km": self.line.chainage_km(start_m), "to_km": self.line.chainage_km(end_m)}

    # Reports.

    @rule(which=picks, how_bad=picks, dating=datings, role=roles)
    def report(self, which, how_bad, dating, role):
        flaw = pick(self.line.flaws, which)
        self.report_flaw(flaw, pick(SIZES[flaw.asset], how_bad), dating, role)

    @rule(which=picks, how_bad=picks, dating=datings, role=roles)
    def report_where_there_was_work(self, which, how_bad, dating, role):
        worked_on = [flaw for flaw in self.line.flaws if flaw.has_had_work]
        if flaw := pick(worked_on, which):
            self.report_flaw(flaw, pick(SIZES[flaw.asset], how_bad), dating, role)

    def report_flaw(self, flaw, size, dating, role):
        stretch = self.line.stretch_at(flaw.at_m)
        if stretch is None:
            self.report_off_the_register(flaw, role)
            return
        dated = self.day_meant_by(dating)
        seen = min(dated, self.now)
        chainage_km = self.line.chainage_km(flaw.at_m)
        if dating.startswith("date"):
            table = report_table(flaw, stretch, chainage_km, size, dated)
            options = {"failed_only": True} if flaw.asset == "sleepers" else {}
            upload = self.people[role].upload(table, **options)
            if upload["events"]["new"]:  # Otherwise the very same table has been sent before.
                report = Report(size, seen, sent=None, upload=upload["id"])
                day_ends = min(dated + 1, self.now)
                self.note_report(flaw, report, dating, seen_by=day_ends)
        else:
            sent = report_event(flaw, stretch, chainage_km, size, dated)
            self.send(sent, role)
            self.note_report(flaw, Report(size, seen, sent, upload=None), dating, seen_by=seen)

    def day_meant_by(self, dating):
        midnight = math.floor(self.now)
        return {
            "now": self.now,
            "hours ago": self.now - 0.2,
            "days ago": self.now - 3.1,
            "date today": midnight,
            "date before": midnight - 4,
            "2062": IN_2062,
        }[dating]

    def note_report(self, flaw, report, dating, seen_by):
        """Enter a report in the model. *seen_by* is the latest that the flaw can have been seen.

        Work that is known to be later may have mended the flaw, but never one that is a break.
        """
        is_break = flaw.is_break(report.size)
        if is_break or seen_by > flaw.last_work:
            was_plainly_closed = not flaw.reports and not flaw.in_doubt
            predates_work = flaw.last_work > report.days
            is_register_unchanged = self.register_changed < flaw.last_work
            reopens = is_break and was_plainly_closed and predates_work and is_register_unchanged
            if dating == "2062" or reopens:
                self.must_ask = f"{dating} at {flaw}"
            flaw.reports.append(report)
            if report.size > flaw.largest_ever:
                report.ended_easing = flaw.lifted_mph, flaw.eased_mph
                flaw.forget_easing()
        else:
            flaw.in_doubt = True
        flaw.largest_ever = max(flaw.largest_ever, report.size)

    def report_off_the_register(self, flaw, role):
        """Report a break where there is no section. It must be refused, and shown (rule 6)."""
        wrong_section = self.line.stretches[0].name
        chainage_km = self.line.chainage_km(flaw.at_m)
        lost = event("rail.broken", wrong_section, self.now, rail="left", chainage_km=chainage_km)
        self.send(lost, role, 422)
        assert lost["id"] in str(self.railway.all("/v1/concerns", kind="refused"))

    @rule(which=picks, days=st.sampled_from([0, -0.2, -5, 2, IN_2062]), what=st.integers(0, 4))
    def find_nothing(self, which, days, what):
        """Send a quiet inspection, a count, tonnage or grinding. None of them closes anything."""
        section = pick(self.line.stretches, which).name
        when = IN_2062 if days == IN_2062 else self.now + days
        quiet_events = [
            walk(section, when, []),
            event("rail.inspected", section, when, monitor="car", findings=[]),
            event("tonnage.recorded", section, when, added_mgt=1),
            event("defects.counted", section, when, failed_sleepers=0),
            event("work.completed", section, when, kind="grind-rails"),
        ]
        self.send(quiet_events[what], "reporter")

    @precondition(lambda self: self.accepted)
    @rule(which=picks)
    def repeat(self, which):
        """Send an event again, as it might come by another route. It must change nothing."""
        role, sent = pick(self.accepted, which)
        self.people[role].send(sent | {"traceparent": str(which)}, 200)

    @rule(which=picks, correct=st.booleans())
    def amend(self, which, correct):
        """Withdraw a report, or *correct* it to a slightly earlier time."""
        pairs = [(flaw, report) for flaw in self.line.flaws for report in flaw.reports]
        if not pairs:
            return
        flaw, report = pick(pairs, which)
        if correct and report.sent:
            earlier = report.days - CORRECTION_DAYS
            self.planner.send(correction(report.sent, self.now, time=day(earlier)))
            if earlier > flaw.last_work:
                return  # It is still later than any work, so it stands.
        elif report.sent:
            self.planner.send(withdrawal(report.sent, self.now))
        else:
            self.planner.post(f"/v1/uploads/{report.upload}/withdraw", {"reason": "a slip"})
        flaw.withdraw(report)

    # Work, and other acts.

    @rule(which=picks, role=roles, nothing_found=st.booleans())
    def complete(self, which, role, nothing_found):
        """Complete a defect's orders, and close whatever they do not cover."""
        flaw, defect = self.pick_open_defect(which)
        if flaw is None:
            return
        orders = self.orders_for(defect)
        for order in orders:
            path = f"/v1/work-orders/{order['id']}/complete"
            self.people[role].post(path, {"nothing_found": nothing_found})
        needs_second_look = nothing_found and self.may_have_two_places(defect)
        if flaw.asset == "sleepers" or not orders or needs_second_look:
            self.close_defects_near(flaw, "not-found" if nothing_found else "mended", role)
        self.note_completion(flaw)

    def may_have_two_places(self, defect):
        """Return whether a person is asked to look for a defect in its old chainage too."""
        return self.was_rechained and any(
            concern["defect"] == defect["id"] and "gave two places" in concern["words"]
            for concern in self.railway.all("/v1/concerns")
        )

    def close_defects_near(self, flaw, outcome, role):
        while defects := self.defects_near(flaw):
            self.close_defect(defects[0], role, outcome=outcome, broken=True)

    def note_completion(self, flaw):
        flaw.answer_reports(self.now)
        flaw.in_doubt = flaw.in_doubt and bool(self.defects_near(flaw))
        for other in self.flaws_sharing_orders(flaw):
            if other is not flaw:
                other.in_doubt |= bool(other.reports)
                other.answer_reports(self.now)

    def flaws_sharing_orders(self, flaw):
        """Return a flaw, with any that its orders may cover. One may take in both failed runs."""
        return self.line.flaws_in("sleepers") if flaw.asset == "sleepers" else [flaw]

    @rule(which=picks, outcome=st.sampled_from(["mended", "not-found", "in-error"]), role=roles)
    def close(self, which, outcome, role):
        flaw, defect = self.pick_open_defect(which)
        if flaw is None:
            return
        if outcome == "in-error" and role == "reporter":
            self.close_defect(defect, role, 403, outcome=outcome)
        else:
            self.close_defects_near(flaw, outcome, role)
            flaw.answer_reports(self.now)
            flaw.in_doubt = False

    @rule(which=picks, outcome=st.sampled_from(["mended", "not-found"]))
    def close_a_crack_that_has_just_broken(self, which, outcome):
        """Someone who knows only of the crack must be refused."""
        flaw, defect = self.pick_open_defect(which)
        if flaw and defect["kind"] == "crack":
            self.report_flaw(flaw, BREAK, "now", "planner")
            if self.line.stretch_at(flaw.at_m):
                self.close_defect(defect, "reporter", 409, outcome=outcome)

    @rule(which=picks, days_ago=st.sampled_from([0, 0.1, 2]))
    def repair_a_crack_unordered(self, which, days_ago):
        """Such a repair may answer the cracks that were seen before it, but never a break."""
        flaw = pick(self.line.flaws_in("rail"), which)
        stretch = self.line.stretch_at(flaw.at_m)
        if stretch is None:
            return
        when = self.now - days_ago
        place = {"rail": "left", "chainage_km": self.line.chainage_km(flaw.at_m)}
        repair = event("work.completed", stretch.name, when, kind="repair-rail", **place)
        self.send(repair, "reporter")
        unanswered = [
            report for report in flaw.reports if report.size == BREAK or report.days > when
        ]
        flaw.in_doubt |= len(unanswered) < len(flaw.reports)
        flaw.reports = unanswered
        flaw.note_work(when)

    @rule(which=picks, days=st.sampled_from([3, IN_2062]))
    def complete_ahead_of_the_clock(self, which, days):
        flaw, defect = self.pick_open_defect(which)
        if flaw is None:
            return
        when = IN_2062 if days == IN_2062 else self.now + days
        for order in self.orders_for(defect):
            path = f"/v1/work-orders/{order['id']}/complete"
            answer = self.reporter.ask("POST", path, status=None, json={"time": day(when)})
            if answer.status_code != 200:
                # Earlier work has come due, and this is the first that the service has looked.
                assert flaw.in_doubt
                assert "is already done" in answer.json()["detail"]
                continue
            self.must_ask = f"work dated ahead at {flaw}"
            for covered in self.flaws_sharing_orders(flaw):
                self.work_ahead.append(WorkAhead(when, covered, flaw.largest_ever))

    @rule(which=picks, act=st.sampled_from(["cancel", "schedule"]), role=roles)
    def cancel_or_schedule(self, which, act, role):
        """Neither act answers a report, so the model stays as it is."""
        flaw, defect = self.pick_open_defect(which)
        if flaw is None:
            return
        bodies = {
            "cancel": {"reason": "no materials"},
            "schedule": {"scheduled_for": day(self.now + 30)},
        }
        for order in self.orders_for(defect):
            path = f"/v1/work-orders/{order['id']}/{act}"
            self.people[role].post(path, bodies[act], status_if_planners_only(role))

    @rule(which=picks, role=roles)
    def renew(self, which, role):
        stretch = pick(self.line.stretches, which)
        renewal = event("work.completed", stretch.name, self.now, kind="renew-section")
        self.send(renewal, role, status_if_planners_only(role, success=201))
        if role == "planner":
            for flaw in self.line.flaws_on(stretch):
                flaw.answer_reports(self.now)

    @rule(which=picks)
    def apply_joint_bars(self, which):
        """Joint bars ease a restriction only under a rule pack that provides for them."""
        flaw, defect = self.pick_open_defect(which)
        if flaw is None or flaw.asset != "rail":
            return
        body = {"broken": defect["kind"] == "break"}
        status = 200 if self.line.has_pack else 422
        self.reporter.post(f"/v1/defects/{defect['id']}/ease", body, status)
        if self.line.has_pack:
            flaw.forget_easing()
            flaw.eased_mph = JOINT_BARS_MPH

    @rule(which=picks, role=roles)
    def lift(self, which, role):
        restriction = pick(self.railway.all("/v1/restrictions"), which)
        if restriction is None:
            return
        path = f"/v1/restrictions/{restriction['id']}/lift"
        body = {"reason": "examined", "broken": True}
        self.people[role].post(path, body, status_if_planners_only(role))
        if role == "planner":
            self.note_lifting(restriction)

    def note_lifting(self, restriction):
        start_m = self.line.place_m(restriction["from_km"])
        end_m = self.line.place_m(restriction["to_km"])
        if restriction["cause"] == "planner":
            self.line.imposed_limits = [
                limit
                for limit in self.line.imposed_limits
                if not start_m - 1 <= limit.at_m <= end_m + 1
            ]
        defects = [self.railway.get(f"/v1/defects/{name}") for name in restriction["defects"]]
        speed_mph = round(restriction["speed_kmh"] / KMH_PER_MPH)
        for flaw in self.line.flaws:
            is_for_sleepers = flaw.asset == restriction["cause"] == "sleepers"
            is_for_this_run = is_for_sleepers and abs(flaw.at_m - start_m) < NEAR_A_RUN_M
            if is_for_this_run or safety_checks.defects_at(self.line, flaw, defects):
                flaw.lifted_mph = min(flaw.lifted_mph, speed_mph)

    @rule(which=picks, speed_kmh=st.sampled_from([0, 20]))
    def impose(self, which, speed_kmh):
        """Restrict nearly all of a section. The model samples the restriction every 100 m."""
        stretch = pick(self.line.stretches, which)
        body = {"section": stretch.name, "speed_kmh": speed_kmh, "reason": "slip"}
        body |= self.extent(stretch.start_m + 10, stretch.end_m - 10)
        self.planner.post("/v1/restrictions", body, 201)
        for at_m in range(stretch.start_m + 50, stretch.end_m, 100):
            self.line.imposed_limits.append(ImposedLimit(at_m, speed_kmh))

    @rule(which=picks)
    def try_as_a_reader(self, which):
        flaw, defect = self.pick_open_defect(which)
        if flaw:
            self.close_defect(defect, "reader", 403, outcome="mended")

    # The register, the policy and the clock.

    @rule(cut_m=st.sampled_from(CUTS_M), keep_name=st.booleans())
    def split(self, cut_m, keep_name):
        stretch = self.line.stretch_at(cut_m)
        if stretch is None or stretch.start_m == cut_m:
            return
        first_name = stretch.name if keep_name else next(self.unused_names)
        second_name = next(self.unused_names)
        cut = {"at_km": self.line.chainage_km(cut_m), "into": [first_name, second_name]}
        self.send(event("section.split", stretch.name, self.now, **cut))
        self.line.stretches.append(Stretch(second_name, cut_m, stretch.end_m, stretch.track_class))
        stretch.name = first_name
        stretch.end_m = cut_m

    @rule(which=picks)
    def merge(self, which):
        """Merge a section into the next. The whole takes the higher class, which is stricter."""
        first = pick(self.line.stretches, which)
        if second := self.line.stretch_at(first.end_m):
            self.send(event("section.merged", second.name, self.now, sections=[first.name]))
            self.line.stretches.remove(first)
            second.start_m = first.start_m
            second.track_class = max(first.track_class, second.track_class)

    @rule(which=picks, use_old_name=st.booleans())
    def rename(self, which, use_old_name):
        """Rename a section. Someone who has not heard of that may then report a flaw on it."""
        stretch = pick(self.line.stretches, which)
        new_name = next(self.unused_names)
        self.send(event("section.renamed", stretch.name, self.now, to=new_name))
        flaws = self.line.flaws_on(stretch)
        if use_old_name and flaws:
            self.advance_clock()
            self.report_flaw(flaws[0], max(SIZES[flaws[0].asset]), "now", "reporter")
        stretch.name = new_name

    @rule(shift_km=st.sampled_from([0.4, -0.25]))
    def rechain(self, shift_km):
        """Give the whole line new chainages. Its sections overlap until the last has moved."""
        self.was_rechained = True
        self.line.first_km = round(self.line.first_km + shift_km, 6)
        for stretch in self.line.stretches:
            move = {"from_km": self.line.chainage_km(stretch.start_m), "accept_overlap": True}
            self.send(event("section.rechained", stretch.name, self.now, **move))

    @rule(cut_m=st.sampled_from(CUTS_M), days_ago=st.sampled_from([0, 6]))
    def move_a_start(self, cut_m, days_ago):
        """Shorten a section, which leaves part of the line on no section."""
        stretch = self.line.stretch_at(cut_m)
        if stretch is None or stretch.start_m == cut_m:
            return
        if self.change_section(stretch, days_ago, self.extent(cut_m, stretch.end_m)):
            stretch.start_m = cut_m

    def change_section(self, stretch, days_ago, changes):
        """Send a change to the register, and return whether it took effect.

        One that is dated before a later figure does not.
        """
        change = event("section.changed", stretch.name, self.now - days_ago, **changes)
        self.register_changed = self.now
        answer = self.planner.ask("POST", "/v1/events", status=None, json=change)
        if answer.status_code != 201:
            assert days_ago  # Only a back-dated change may be refused.
            return False
        registered = self.railway.get(f"/v1/sections/{stretch.name}")["register"]
        return changes.items() <= registered.items()

    @rule(which=picks, retire_first=st.booleans())
    def register_bare_ground(self, which, retire_first):
        """Register new sections wherever there is none, perhaps after retiring an old one."""
        if retire_first:
            retired = pick(self.line.stretches, which)
            self.send(event("section.retired", retired.name, self.now, reason="relaid"))
            self.line.stretches.remove(retired)
        for start_m, end_m in itertools.pairwise([0, *CUTS_M, LENGTH_M]):
            if self.line.stretch_at(start_m) is None:
                name = next(self.unused_names)
                self.line.stretches.append(Stretch(name, start_m, end_m))
                register_row = self.extent(start_m, end_m) | TRACK
                self.send(event("section.registered", name, self.now, **register_row))

    @rule(which=picks, track_class=st.sampled_from([1, 2, 4, 5]), days_ago=st.sampled_from([0, 6]))
    def change_class(self, which, track_class, days_ago):
        stretch = pick(self.line.stretches, which)
        if self.change_section(stretch, days_ago, {"track_class": track_class}):
            stretch.track_class = track_class

    @rule(has_pack=st.booleans())
    def adopt(self, has_pack):
        self.send(adoption(self.railway, ["us"] if has_pack else [], self.now))
        self.line.has_pack = has_pack

    @rule(days=st.sampled_from([0.3, 2, 8]), timer_runs=st.booleans())
    def wait(self, days, timer_runs):
        """Let time pass. The rules must hold whether or not the service's timer has run."""
        self.advance_clock(days)
        if timer_runs:
            housekeeping.catch_up(self.railway.ingestor.writer)

    def advance_clock(self, days=0.001):
        self.now = round(self.now + days, 6)
        self.clock.set(self.now)
        for work in self.work_ahead:
            if work.days <= self.now:
                flaw = work.flaw
                flaw.in_doubt = True
                flaw.note_work(work.days)
                flaw.reports = [report for report in flaw.reports if report.size > work.size]
        self.work_ahead = [work for work in self.work_ahead if work.days > self.now]

    # The six rules.

    @invariant()
    def the_rules_hold(self):
        type(self).steps_taken += 1
        self.advance_clock()
        listing = safety_checks.read_listing(self.railway)
        for flaw in self.line.flaws:
            safety_checks.check_flaw(self.line, flaw, listing, self.now)
        safety_checks.check_imposed_limits(self.line, listing.restrictions)
        self.check_and_acknowledge(listing.concerns)
        safety_checks.check_the_present(self.railway.all("/v1/sections"), listing, self.now)

    def check_and_acknowledge(self, concerns):
        """Check that any ambiguity was put to a person, and clear such questions for the next."""
        assert concerns or not self.must_ask, f"rule 2: nobody is asked about {self.must_ask}"
        self.must_ask = None
        for concern in concerns:
            if concern["kind"] in ("confirm", "dated-ahead"):
                self.planner.post(f"/v1/concerns/{concern['id']}/acknowledge")


def report_event(flaw, stretch, chainage_km, size, when):
    """Return the event that reports a flaw."""
    section = stretch.name
    place = {"chainage_km": chainage_km}
    if flaw.asset == "sleepers":
        return walk(section, when, failed_sleepers(flaw, stretch))
    if flaw.is_break(size):
        return event("rail.broken", section, when, rail="left", **place)
    if flaw.asset == "rail":
        finding = place | {"rail": "left", "head_percent": size}
        return event("rail.inspected", section, when, findings=[finding])
    defect = place | {"measure": flaw.asset, "size_mm": size}
    return event("geometry.measured", section, when, defects=[defect])


def report_table(flaw, stretch, chainage_km, size, when):
    """Return the CSV table that reports a flaw, with a date and no time."""
    if flaw.asset == "sleepers":
        header = "section,sleeper,date"
        rows = [f"{stretch.name},{sleeper}" for sleeper in failed_sleepers(flaw, stretch)]
    elif flaw.asset == "rail":
        header = "line,km,rail,head area (percent),date"
        rows = [f"M,{chainage_km},left,{size}"]
    else:
        header = "line,km,parameter,value (mm),date"
        rows = [f"M,{chainage_km},{flaw.asset},{size}"]
    return f"{header}\n" + "".join(f"{row},{date(when)}\n" for row in rows)


def failed_sleepers(flaw, stretch):
    """Return the numbers of a run's sleepers, counted from 1 at the start of its section."""
    first = round((flaw.at_m - stretch.start_m) * SLEEPERS_PER_M) + 1
    return list(range(first, first + FAILED_RUN))
