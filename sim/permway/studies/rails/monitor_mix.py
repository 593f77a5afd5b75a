"""Finding the cheapest mix of monitors, and of their periods, that meets a target for breaks.

A monitor's period is the time between its passes over the track. The car is the monitor that serves
as the rail test, and is the only one that a rule pack can require.
"""

from collections.abc import Callable
from itertools import product
from typing import TypeAlias

from permway.rails.monitors import Monitor
from permway.studies.documents import Document, format_number
from permway.studies.rails.section_monitoring import SHORTEST_PERIOD_DAYS, SectionMonitoring

_PERIOD_FACTORS = (0.25, 0.5, 0.71, 1, 1.41, 2, 4)  # 1.41 is the square root of 2
_MOST_MONITORS_FOR_EVERY_MIX = 2  # with more, a local search tries only some of the mixes

_Choice: TypeAlias = Monitor | None  # a monitor at some period, or None if it is left out
_Mix: TypeAlias = tuple[_Choice, ...]


def cheapest_mix(monitoring: SectionMonitoring, target: float, currency: str | None) -> Document:
    """Return the mixes that were tried, best first, with a sentence on the best.

    Each of the scenario's monitors is left out, or runs at from a quarter to four times its period,
    within the rule packs. The *target* is in breaks a km a year.
    """
    choices = [_choices(monitoring, monitor) for monitor in monitoring.available]
    tried: dict[_Mix, Document] = {}

    def score(mix: _Mix) -> tuple[float, float]:
        """Put mixes that meet the target in order of cost, and then the rest in order of breaks."""
        if mix not in tried:
            tried[mix] = monitoring.figures([monitor for monitor in mix if monitor])
        return max(tried[mix]["breaks_per_km_year"], target), tried[mix]["cost"]

    def periods_days(mix: _Mix) -> dict[str, float]:
        return {monitor.name: monitoring.period_days(monitor) for monitor in mix if monitor}

    is_exhaustive = len(choices) <= _MOST_MONITORS_FOR_EVERY_MIX
    best = min(product(*choices), key=score) if is_exhaustive else _local_search(choices, score)
    meets_target = tried[best]["breaks_per_km_year"] <= target
    ranked = sorted(tried, key=score)
    return {
        "sentence": _sentence(periods_days(best), tried[best], currency, meets_target=meets_target),
        "meets_target": meets_target,
        "exhaustive": is_exhaustive,
        "mixes": [{"period_days": periods_days(mix)} | tried[mix] for mix in ranked],
    }


def _choices(monitoring: SectionMonitoring, monitor: Monitor) -> list[_Choice]:
    """Return the ways to run one monitor, with the most frequent last."""
    usual_days = monitoring.period_days(monitor)
    shortest_days = min(usual_days, SHORTEST_PERIOD_DAYS)
    periods_days = {max(usual_days * factor, shortest_days) for factor in _PERIOD_FACTORS}
    variants = [monitor.with_period_days(days) for days in sorted(periods_days, reverse=True)]
    if monitor.name != monitoring.car.name:
        return [None, *variants]

    # The rules may shorten several periods to the same one.
    lawful = dict.fromkeys(monitoring.within_rules(variant) for variant in variants)
    return [*lawful] if monitoring.is_test_required() else [None, *lawful]


def _local_search(
    choices: list[list[_Choice]],
    score: Callable[[_Mix], tuple[float, float]],
) -> _Mix:
    """Start from the most frequent mix, and change two monitors at a time while that gains."""
    pairs = [(first, second) for first in range(len(choices)) for second in range(first)]
    best = tuple(monitor_choices[-1] for monitor_choices in choices)
    previous = None
    while best != previous:
        previous = best
        for first, second in pairs:
            candidates = [best]
            for first_choice, second_choice in product(choices[first], choices[second]):
                mix = list(best)
                mix[first] = first_choice
                mix[second] = second_choice
                candidates.append(tuple(mix))
            best = min(candidates, key=score)
    return best


def _sentence(
    periods_days: dict[str, float],
    figures: Document,
    currency: str | None,
    *,
    meets_target: bool,
) -> str:
    monitors = [f"the {name} {_how_often(days)}" for name, days in periods_days.items()]
    mix = " and ".join(monitors) or "no monitor"
    cost = f"{format_number(figures['cost'])} {currency or ''}".strip()
    breaks = format_number(figures["breaks_per_km_year"], 2)
    description = f"{mix}, at {cost} and {breaks} breaks a km a year"
    if meets_target:
        return f"The cheapest mix that meets the target is {description}."
    return f"No mix tried meets the target; the nearest is {description}."


def _how_often(period_days: float) -> str:
    return "every day" if period_days == 1 else f"every {format_number(period_days)} days"
