"""How often to test, and whether an onboard sensor would do (Bouillaut et al. 2020, section 4.4), with the inverses."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import count, product
from typing import Annotated

from pydantic import Field

from permway.decision.rail_limits import find_test_monitor, required_period, tightened
from permway.errors import InputError, quoted, suggestion
from permway.files.toml_text import assignments, inline
from permway.parallel.worker_pool import Progress
from permway.rails.monitors import Monitor
from permway.scenario.fields import Positive
from permway.scenario.load import Scenario
from permway.scenario.policy_spec import US_BREAK_RATE
from permway.studies.documents import Document, figure, heading
from permway.studies.rails.rail_expectation import ExactRails
from permway.studies.rails.rail_sharing import Sharing
from permway.track.units import DAY
from permway.validation import Spec, validated

SENSOR_DAYS = (1, 2, 7, 14, 30, 91)
SENSOR_CHANCES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
PAPERS_SENSOR = (1, 0.05)
_FACTORS = [2 ** (n / 4) for n in range(-8, 9)]
_MIX_FACTORS = (0.25, 0.5, 0.71, 1, 1.41, 2, 4)
_SHORTEST_DAYS = 1.0
_ALL_MIXES_UP_TO = 2


class Options(Spec):
    policy: str | None = None
    section: str | None = None
    target: Positive | None = None
    test_km: Annotated[float, Field(gt=0, le=1e9)] | None = None


def design(
    scenario: Scenario,
    given: Mapping[str, object],
    progress: Progress | None = None,
) -> Document:
    """The sweeps and their inverses are for one section, by default that with the most breaks a km."""
    options = validated(Options, given, "the options")
    name = scenario.policy_named(options.policy)
    exact = ExactRails(scenario, name)
    tester, names = (
        find_test_monitor(exact.policy.monitors),
        [section.name for section in exact.sections],
    )
    if tester is None:
        raise InputError(
            f"{scenario.source}: policy {quoted(name)} has no monitor that finds cracks; add one, or pass --policy",
        )
    if options.section is not None and options.section not in names:
        raise InputError(
            f"{scenario.source}: there is no section {quoted(options.section)}; "
            f"{suggestion(options.section, names[:1_000])}",
        )
    done, steps = count(1), 5 + 2 * len(names) * (len(names) > 1)

    def tick() -> None:
        if progress:
            progress(min(next(done), steps), steps)

    rates = []
    for number, own in enumerate(exact.sections):
        rates.append(exact.outcome(number).total("broken_rails") / own.length_km)
        tick()
    section = rates.index(max(rates)) if options.section is None else names.index(options.section)
    target = options.target or exact.keys.target_breaks_per_km_year or US_BREAK_RATE
    study = _Study(scenario, exact, section, tester, target)
    parts = {}
    for part in (
        study.test_periods,
        study.longest_period,
        study.sensors,
        study.against_the_car,
        study.cheapest_mix,
    ):
        parts[part.__name__] = part()
        tick()
    sharing = (
        Sharing(exact, tester, tick).share(options.test_km)
        if len(names) > 1 or options.test_km
        else None
    )
    notes = [*scenario.notes, *(f"These figures leave out {what}." for what in exact.left_out())]
    if not (options.target or exact.keys.target_breaks_per_km_year):
        notes.append(
            "The target is the US limit of 0.1 breaks a mile a year; give your own with --target.",
        )
    points = [parts[key]["sentence"] for key in ("against_the_car", "cheapest_mix")] + (
        [sharing["sentence"]] if sharing else []
    )
    about = {
        "policy": name,
        "section": names[section],
        "test": study.car.name,
        "target_breaks_per_km_year": target,
    }
    return (
        heading("rail-design")
        | about
        | parts
        | {
            "sentence": parts["longest_period"]["sentence"],
            "points": points,
            "sharing": sharing,
            "toml": _shared_policy(exact, name, tester, sharing) if sharing else None,
            "scenario": scenario.as_keys(),
            "notes": notes,
        }
    )


def _boundary(holds: Callable[[float], bool], good: float, bad: float) -> float:
    """The value nearest to `bad` at which it was seen to hold, to within 1%."""
    while abs(math.log(good / bad)) > 0.01:
        middle = float(f"{math.sqrt(good * bad):.4g}")
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


class _Study:
    def __init__(
        self,
        scenario: Scenario,
        exact: ExactRails,
        section: int,
        tester: int,
        target: float,
    ) -> None:
        self._exact, self._section, self._tester, self._target = exact, section, tester, target
        self._own, self._monitors = exact.sections[section], exact.monitors(section)
        self._days = exact.spec.years * 365.25
        self.car = self._monitors[tester]
        self._usual = self._period(self.car)
        known = (
            keys.monitor().on(self._own.name)
            for policy in scenario.spec.policies.values()
            for keys in policy.monitors
        )
        self._known = {self.car.name: self.car} | {
            m.name: m for m in [*reversed([*known]), *self._monitors]
        }
        others = [monitor for monitor in self._known.values() if monitor.name != self.car.name]
        plain = Monitor("onboard sensor", 1, repair_x2_days=self.car.repair_x2_days)
        self._sensor = replace(min(others, key=self._period, default=plain), detect_x1=0.0)

    def _period(self, monitor: Monitor) -> float:
        """Its mean period here, in days."""
        if monitor.period_mgt is None and monitor.period_days:
            return monitor.period_days
        passes = self._exact.passes(self._section, monitor)
        return float(passes[-1]) / len(passes) / DAY if len(passes) else self._days

    def _figures(self, *monitors: Monitor) -> Document:
        outcome, km_years = (
            self._exact.outcome(self._section, monitors),
            self._own.length_km * self._exact.spec.years,
        )
        rates = {
            "breaks_per_km_year": outcome.total("broken_rails"),
            "repairs_per_km_year": outcome.total("rail_repairs"),
        }
        return {key: total / km_years for key, total in rates.items()} | {
            "cost": outcome.total("cost"),
        }

    def _rate(self, *monitors: Monitor) -> float:
        return float(self._figures(*monitors)["breaks_per_km_year"])

    def _tested(self, days: float) -> list[Monitor]:
        return [
            self.car.every(days) if number == self._tester else monitor
            for number, monitor in enumerate(self._monitors)
        ]

    def _sensing(self, days: float, chance: float) -> Monitor:
        return replace(self._sensor.every(days), detect_x2=chance)

    def test_periods(self) -> Document:
        """The paper's Figure 7. The policy's other monitors stay as they are."""
        usual = self._figures(*self._tested(self._usual))
        rows: list[Document] = [
            {"period_days": self._usual * factor}
            | self._figures(*self._tested(self._usual * factor))
            for factor in _FACTORS
        ]
        for row, what in product(rows, ("breaks", "repairs")):
            base = usual[f"{what}_per_km_year"]
            row[f"{what}_change"] = row[f"{what}_per_km_year"] / base - 1 if base else None
        return {"usual_period_days": self._usual, "rows": rows}

    def longest_period(self) -> Document:
        def meets(days: float) -> bool:
            return self._rate(*self._tested(days)) <= self._target

        days, never = self._usual, self._days * 1.001
        while days > _SHORTEST_DAYS and not meets(days):
            days = max(days / 4, _SHORTEST_DAYS)
        reachable, goal = (
            meets(days),
            f"{figure(self._target, 2)} breaks a km a year on {self._own.name}",
        )
        if reachable:
            days = never if meets(never) else _boundary(meets, days, never)
        figures, allowed = (
            self._figures(*self._tested(days)),
            self._period(self._lawful(self.car.every(never))),
        )
        if not reachable:
            best = figure(figures["breaks_per_km_year"], 2)
            sentence = f"No period keeps to {goal}: the best is {best}, with the {self.car.name} every day."
        elif days == never:
            sentence = f"No test is needed to keep to {goal}."
        else:
            sentence = f"To keep to {goal}, the {self.car.name} must pass every {_floor(days)} days"
            sentence += f"; it now passes every {figure(self._usual)}."
        if allowed < min(days, self._days):
            sentence += f" The rule packs allow no more than {_floor(allowed)} days."
        return {
            "sentence": sentence,
            "reachable": reachable,
            "period_days": None if days == never else days,
        } | figures

    def _lawful(self, car: Monitor) -> Monitor:
        return tightened(car, *required_period(self._exact.policy.packs, self._own))

    def sensors(self) -> Document:
        """The paper's Figure 8: a sensor alone, against the car alone. And the weakest that matches it."""
        car = self._rate(self.car)

        def weakest(days: float) -> float | None:
            def matches(chance: float) -> bool:
                return self._rate(self._sensing(days, chance)) <= car

            tried = [chance for chance in SENSOR_CHANCES if not matches(chance)]
            good = next((chance for chance in (*SENSOR_CHANCES, 1.0) if matches(chance)), None)
            return good and _boundary(matches, good, max(tried, default=1e-5))

        rows = [
            {
                "period_days": days,
                "detect_x2": chance,
                "index": self._rate(self._sensing(days, chance)) / car if car else None,
            }
            for days, chance in product(SENSOR_DAYS, SENSOR_CHANCES)
        ]
        least = [{"period_days": days, "detect_x2": weakest(days)} for days in SENSOR_DAYS]
        return {
            "car_breaks_per_km_year": car,
            "repair_x2_days": self._sensor.repair_x2_days,
            "rows": rows,
            "weakest": least,
        }

    def against_the_car(self) -> Document:
        """The car's period beyond which the paper's sensor does better."""
        sensor = self._rate(self._sensing(*PAPERS_SENSOR))

        def car_wins(days: float) -> bool:
            return self._rate(self.car.every(days)) <= sensor

        good = next(
            (days for days in (self._usual, self._usual / 4, 7.0, 1.0) if car_wins(days)),
            None,
        )
        even = good and _boundary(car_wins, good, self._days * 1.001)
        subject = f"A daily sensor that finds 5% of X2 cracks beats the {self.car.name}"
        sentence = f"{subject} at any period."
        if even:
            sentence = f"{subject} if that passes less often than every {_floor(even)} days, and loses to it otherwise."
        rows = [
            {
                "car_period_days": days,
                "index": sensor / rate if (rate := self._rate(self.car.every(days))) else None,
            }
            for days in (self._usual * factor for factor in _FACTORS[::2])
        ]
        return {
            "sentence": sentence,
            "sensor_breaks_per_km_year": sensor,
            "break_even_days": even,
            "rows": rows,
        }

    def cheapest_mix(self) -> Document:
        """Of the scenario's monitors, each left out or at a quarter to four times its period, within the rule packs."""
        choices = [list(self._choices(monitor)) for monitor in self._known.values()]
        tried: dict[tuple[Monitor | None, ...], Document] = {}

        def merit(mix: tuple[Monitor | None, ...]) -> tuple[float, float]:
            if mix not in tried:
                tried[mix] = self._figures(*filter(None, mix))
            return max(tried[mix]["breaks_per_km_year"], self._target), tried[mix]["cost"]

        if len(choices) <= _ALL_MIXES_UP_TO:
            best = min(product(*choices), key=merit)
        else:  # change one or two monitors at a time, until nothing is gained
            best, before = tuple(options[-1] for options in choices), None
            while best != before:
                before = best
                for one, other in ((n, m) for n in range(len(choices)) for m in range(n)):
                    pairs = product(choices[one], choices[other])
                    varied = (
                        tuple({one: a, other: b}.get(n, kept) for n, kept in enumerate(best))
                        for a, b in pairs
                    )
                    best = min([best, *varied], key=merit)
        meets = tried[best]["breaks_per_km_year"] <= self._target
        periods = {monitor.name: self._period(monitor) for monitor in best if monitor}
        words = (
            " and ".join(
                f"the {name} every {'day' if days == 1 else f'{figure(days)} days'}"
                for name, days in periods.items()
            )
            or "no monitor"
        )
        cost = f"{figure(tried[best]['cost'])} {self._exact.spec.currency or ''}".strip()
        opening = (
            "The cheapest mix that meets the target is"
            if meets
            else "No mix tried meets the target; the nearest is"
        )
        sentence = f"{opening} {words}, at {cost} and {figure(tried[best]['breaks_per_km_year'], 2)} breaks a km a year."
        ranked = [
            {"period_days": {m.name: self._period(m) for m in mix if m}} | tried[mix]
            for mix in sorted(tried, key=merit)
        ]
        return {
            "sentence": sentence,
            "meets_target": meets,
            "exhaustive": len(choices) <= _ALL_MIXES_UP_TO,
            "mixes": ranked,
        }

    def _choices(self, monitor: Monitor) -> Iterator[Monitor | None]:
        usual, is_test = self._period(monitor), monitor.name == self.car.name
        required = is_test and min(required_period(self._exact.policy.packs, self._own)) < math.inf
        yield from [None] * (not required)
        periods = {max(usual * factor, min(usual, _SHORTEST_DAYS)) for factor in _MIX_FACTORS}
        own = (monitor.every(days) for days in sorted(periods, reverse=True))
        yield from dict.fromkeys(map(self._lawful, own) if is_test else own)


def _floor(days: float) -> str:
    return f"{math.floor(days):,}" if days >= 10 else f"{math.floor(days * 10) / 10:g}"


def _shared_policy(exact: ExactRails, name: str, tester: int, sharing: Document) -> str:
    """The policy with each section's own period, to add to the scenario."""
    keys, table = (
        exact.keys.model_dump(mode="json", exclude_defaults=True),
        f"policies.{inline(f'{name[:190]}-shared')}",
    )
    keys["description"], monitors = (
        f"As {name}, with its rail tests shared out by `permway rails design`.",
        keys.pop("monitors"),
    )
    monitors[tester]["section_period_days"] = {
        row["section"]: row["period_days"] for row in sharing["sections"]
    }
    lines = [f"[{table}]", *assignments(keys)]
    for monitor in monitors:
        periods = monitor.pop("section_period_days", {})
        lines += ["", f"[[{table}.monitors]]", *assignments(monitor)]
        lines += (
            ["", f"[{table}.monitors.section_period_days]", *assignments(periods)]
            if periods
            else []
        )
    return "\n".join([*lines, ""])
