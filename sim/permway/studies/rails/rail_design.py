"""How often to test the rails, and whether an onboard sensor would do instead.

"The car" is the policy's rail test: a vehicle that passes now and then, and finds most cracks. An
onboard sensor rides on ordinary trains, so it passes often but finds few.

A sweep works out the breaks over a range of periods, or of sensors, following Bouillaut et al.
2020, section 4.4 ("the paper"). Each is also inverted, to find the period or the sensor that just
meets a target. Targets are in breaks a km a year.
"""

import math
from collections.abc import Callable, Mapping
from itertools import count, product
from typing import Annotated

from pydantic import Field

from permway.decision.rail_limits import find_test_monitor
from permway.errors import InputError, quoted, suggestion
from permway.parallel.worker_pool import Progress
from permway.scenario.fields import Positive
from permway.scenario.load import Scenario
from permway.scenario.policy_spec import US_BREAK_RATE
from permway.studies.documents import Document, document_header, format_number
from permway.studies.rails.monitor_mix import cheapest_mix
from permway.studies.rails.rail_expectation import ExactRails
from permway.studies.rails.rail_sharing import RailTestSharing, shared_policy_toml
from permway.studies.rails.section_monitoring import SHORTEST_PERIOD_DAYS, SectionMonitoring
from permway.validation import Spec, validated

# The sensors that are tried: the days between passes, and the chance that one finds a large crack.
SENSOR_DAYS = (1, 2, 7, 14, 30, 91)
SENSOR_CHANCES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
_PAPERS_SENSOR_DAYS = 1
_PAPERS_SENSOR_CHANCE = 0.05
_LEAST_SENSOR_CHANCE = 1e-5
_PERIOD_FACTORS = [2 ** (step / 4) for step in range(-8, 9)]  # from a quarter to four times
_BOUNDARY_TOLERANCE = 0.01  # relative
_MOST_NAMES_TO_SUGGEST_FROM = 1_000
_QUESTIONS = 5  # that are asked about one section


class _Options(Spec):
    """The options of `permway rails design`."""

    policy: str | None = None
    section: str | None = None
    target: Positive | None = None
    test_km: Annotated[float, Field(gt=0, le=1e9)] | None = None


def design_rail_tests(
    scenario: Scenario,
    raw_options: Mapping[str, object],
    progress: Progress | None = None,
) -> Document:
    """Return the answers on one section's monitors, and on sharing tests among all the sections.

    The one section is by default that with the most breaks a km.
    """
    options = validated(_Options, raw_options, "the options")
    policy_name = scenario.policy_named(options.policy)
    exact = ExactRails(scenario, policy_name)
    car_index = find_test_monitor(exact.policy.monitors)
    if car_index is None:
        raise InputError(
            f"{scenario.source}: policy {quoted(policy_name)} has no monitor that finds cracks; "
            "add one, or pass --policy",
        )
    section_count = len(exact.sections)
    is_network = section_count > 1
    # In a network, each section is visited twice: to find the worst, and to share out the tests.
    tick = _ticker(progress, steps=_QUESTIONS + (2 * section_count if is_network else 0))

    section_index = _choose_section(scenario, exact, options.section, tick)
    monitoring = SectionMonitoring(exact, section_index, car_index)
    users_target = options.target or exact.policy_spec.target_breaks_per_km_year
    target = users_target or US_BREAK_RATE
    answers = _answer_questions(monitoring, target, scenario.spec.currency, tick)
    points = [answers["against_the_car"]["sentence"], answers["cheapest_mix"]["sentence"]]

    sharing = None
    toml = None
    if is_network or options.test_km:
        sharing = RailTestSharing(exact, car_index, tick).share(options.test_km)
        toml = shared_policy_toml(exact, policy_name, car_index, sharing)
        points.append(sharing["sentence"])

    notes = [*scenario.notes, *(f"These figures leave out {what}." for what in exact.left_out())]
    if not users_target:
        notes.append(
            "The target is the US limit of 0.1 breaks a mile a year; give your own with --target.",
        )
    return document_header("rail-design") | {
        "policy": policy_name,
        "section": monitoring.section.name,
        "test": monitoring.car.name,
        "target_breaks_per_km_year": target,
        **answers,
        "sentence": answers["longest_period"]["sentence"],
        "points": points,
        "sharing": sharing,
        "toml": toml,
        "scenario": scenario.as_dict(),
        "notes": notes,
    }


def _ticker(progress: Progress | None, steps: int) -> Callable[[], None]:
    """Return a function that reports one more step of progress each time that it is called."""
    steps_done = count(1)

    def tick() -> None:
        if progress:
            progress(min(next(steps_done), steps), steps)

    return tick


def _choose_section(
    scenario: Scenario,
    exact: ExactRails,
    name: str | None,
    tick: Callable[[], None],
) -> int:
    """Return the index of the section of that name, or else of that with the most breaks a km."""
    names = [section.name for section in exact.sections]
    if name is not None and name not in names:
        raise InputError(
            f"{scenario.source}: there is no section {quoted(name)}; "
            f"{suggestion(name, names[:_MOST_NAMES_TO_SUGGEST_FROM])}",
        )
    breaks_per_km = []
    for index, section in enumerate(exact.sections):
        breaks_per_km.append(exact.outcome(index).total("broken_rails") / section.length_km)
        tick()
    return breaks_per_km.index(max(breaks_per_km)) if name is None else names.index(name)


def _answer_questions(
    monitoring: SectionMonitoring,
    target: float,
    currency: str | None,
    tick: Callable[[], None],
) -> dict[str, Document]:
    questions: dict[str, Callable[[], Document]] = {
        "test_periods": lambda: _sweep_car_periods(monitoring),
        "longest_period": lambda: _longest_period(monitoring, target),
        "sensors": lambda: _sweep_sensors(monitoring),
        "against_the_car": lambda: _sensor_against_car(monitoring),
        "cheapest_mix": lambda: cheapest_mix(monitoring, target, currency),
    }
    answers = {}
    for name, answer in questions.items():
        answers[name] = answer()
        tick()
    return answers


def _sweep_car_periods(monitoring: SectionMonitoring) -> Document:
    """Return breaks and repairs against the car's period, as in the paper's Figure 7.

    The policy's other monitors stay as they are.
    """
    usual = monitoring.figures(monitoring.with_car_every(monitoring.car_period_days))
    rows = []
    for factor in _PERIOD_FACTORS:
        days = monitoring.car_period_days * factor
        row: Document = {"period_days": days} | monitoring.figures(monitoring.with_car_every(days))
        for what in ("breaks", "repairs"):
            rate = f"{what}_per_km_year"
            row[f"{what}_change"] = row[rate] / usual[rate] - 1 if usual[rate] else None
        rows.append(row)
    return {"usual_period_days": monitoring.car_period_days, "rows": rows}


def _longest_period(monitoring: SectionMonitoring, target: float) -> Document:
    """Return the car's longest period that meets the target, or a daily test if none does."""

    def meets_target(period_days: float) -> bool:
        return monitoring.break_rate(monitoring.with_car_every(period_days)) <= target

    never = monitoring.never_days
    days = monitoring.car_period_days
    while days > SHORTEST_PERIOD_DAYS and not meets_target(days):
        days = max(days / 4, SHORTEST_PERIOD_DAYS)
    is_reachable = meets_target(days)
    if is_reachable:
        days = never if meets_target(never) else _boundary(meets_target, good=days, bad=never)
    figures = monitoring.figures(monitoring.with_car_every(days))

    car = monitoring.car
    goal = f"{format_number(target, 2)} breaks a km a year on {monitoring.section.name}"
    if not is_reachable:
        best = format_number(figures["breaks_per_km_year"], 2)
        sentence = f"No period keeps to {goal}: the best is {best}, with the {car.name} every day."
    elif days == never:
        sentence = f"No test is needed to keep to {goal}."
    else:
        sentence = (
            f"To keep to {goal}, the {car.name} must pass every {_rounded_down(days)} days; "
            f"it now passes every {format_number(monitoring.car_period_days)}."
        )
    allowed_days = monitoring.period_days(monitoring.within_rules(car.with_period_days(never)))
    if allowed_days < min(days, monitoring.run_days):
        sentence += f" The rule packs allow no more than {_rounded_down(allowed_days)} days."

    return {
        "sentence": sentence,
        "reachable": is_reachable,
        "period_days": None if days == never else days,
        **figures,
    }


def _sweep_sensors(monitoring: SectionMonitoring) -> Document:
    """Return each sensor's `index`: the breaks under it alone, over those under the car alone.

    That is the paper's Figure 8. For each period, the weakest sensor that matches the car is given
    too.
    """
    car_rate = monitoring.break_rate([monitoring.car])
    rows = []
    for days, chance in product(SENSOR_DAYS, SENSOR_CHANCES):
        sensor = monitoring.sensor(days, chance)
        index = monitoring.break_rate([sensor]) / car_rate if car_rate else None
        rows.append({"period_days": days, "detect_x2": chance, "index": index})
    weakest = [
        {"period_days": days, "detect_x2": _weakest_chance(monitoring, days, car_rate)}
        for days in SENSOR_DAYS
    ]
    return {
        "car_breaks_per_km_year": car_rate,
        "repair_x2_days": monitoring.base_sensor.repair_x2_days,
        "rows": rows,
        "weakest": weakest,
    }


def _weakest_chance(
    monitoring: SectionMonitoring,
    period_days: float,
    car_rate: float,
) -> float | None:
    """Return the least chance of detection at which a sensor matches the car, if any does."""

    def matches_car(chance: float) -> bool:
        return monitoring.break_rate([monitoring.sensor(period_days, chance)]) <= car_rate

    enough = next((chance for chance in (*SENSOR_CHANCES, 1.0) if matches_car(chance)), None)
    if enough is None:
        return None
    too_weak = [chance for chance in SENSOR_CHANCES if not matches_car(chance)]
    return _boundary(matches_car, good=enough, bad=max(too_weak, default=_LEAST_SENSOR_CHANCE))


def _sensor_against_car(monitoring: SectionMonitoring) -> Document:
    """Return the car's period beyond which the paper's sensor does better."""
    car = monitoring.car
    usual_days = monitoring.car_period_days
    sensor = monitoring.sensor(_PAPERS_SENSOR_DAYS, _PAPERS_SENSOR_CHANCE)
    sensor_rate = monitoring.break_rate([sensor])

    def car_wins(period_days: float) -> bool:
        return monitoring.break_rate([car.with_period_days(period_days)]) <= sensor_rate

    first_guesses = (usual_days, usual_days / 4, 7.0, SHORTEST_PERIOD_DAYS)
    winning_days = next((days for days in first_guesses if car_wins(days)), None)
    subject = f"A daily sensor that finds 5% of X2 cracks beats the {car.name}"
    if winning_days is None:
        break_even_days = None
        sentence = f"{subject} at any period."
    else:
        break_even_days = _boundary(car_wins, good=winning_days, bad=monitoring.never_days)
        sentence = (
            f"{subject} if that passes less often than every "
            f"{_rounded_down(break_even_days)} days, and loses to it otherwise."
        )

    rows = []
    for factor in _PERIOD_FACTORS[::2]:
        days = usual_days * factor
        car_rate = monitoring.break_rate([car.with_period_days(days)])
        index = sensor_rate / car_rate if car_rate else None
        rows.append({"car_period_days": days, "index": index})
    return {
        "sentence": sentence,
        "sensor_breaks_per_km_year": sensor_rate,
        "break_even_days": break_even_days,
        "rows": rows,
    }


def _boundary(holds: Callable[[float], bool], *, good: float, bad: float) -> float:
    """Return the value nearest to *bad* at which a condition was seen to hold, by bisection.

    The condition must hold at *good*, and is taken to fail at *bad*. Each step takes their
    geometric mean, to four figures.
    """
    while abs(math.log(good / bad)) > _BOUNDARY_TOLERANCE:
        middle = float(f"{math.sqrt(good * bad):.4g}")
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good


def _rounded_down(days: float) -> str:
    """Return a longest period as text. Rounding it up could make it too long."""
    if days >= 10:
        return f"{math.floor(days):,}"
    return f"{math.floor(days * 10) / 10:g}"
