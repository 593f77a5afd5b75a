"""Telling an engineer what to change, to get from one policy to another."""

from collections.abc import Iterator

from permway.scenario.policy_spec import PolicySpec
from permway.studies.documents import format_number
from permway.studies.search.axes import monitor_period

_HORIZON_LABELS = {"major": "the next campaign", "inspection": "the next visit of either kind"}


def describe_changes(old: PolicySpec, new: PolicySpec) -> list[str]:
    """Return one instruction for each difference, among the settings that a search can vary."""
    return [
        *_rule_changes(old, new),
        *_schedule_changes(old, new),
        *_monitor_changes(old, new),
        *_renewal_changes(old, new),
    ]


def _rule_changes(old: PolicySpec, new: PolicySpec) -> Iterator[str]:
    """Yield the changes to the rule that chooses which failed sleepers to replace at once.

    If the rule itself is new, all its prices or targets are stated, even those that are unchanged.
    """
    is_new_rule = new.sleeper_rule != old.sleeper_rule
    if is_new_rule:
        yield f"Choose sleepers by the {new.sleeper_rule} rule, not by {old.sleeper_rule}."

    has_new_prices = (
        new.cluster_2_price != old.cluster_2_price or new.cluster_3_price != old.cluster_3_price
    )
    if new.sleeper_rule == "risk-priced" and (is_new_rule or has_new_prices):
        price_of_two = format_number(new.cluster_2_price or 0, 6)
        price_of_three = format_number(new.cluster_3_price or 0, 6)
        yield f"Price a cluster of two at {price_of_two} and one of three at {price_of_three}."

    if new.sleeper_rule in ("greedy", "optimal"):
        for name in ("performance", "safety"):
            old_target = getattr(old, name)
            new_target = getattr(new, name)
            if is_new_rule:
                yield f"Set the {name} target to {new_target:g}."
            elif new_target != old_target:
                yield f"Set the {name} target to {new_target:g}, not {old_target:g}."

    if new.horizon != old.horizon:
        yield f"Plan until {_HORIZON_LABELS[new.horizon]}, not {_HORIZON_LABELS[old.horizon]}."


def _schedule_changes(old: PolicySpec, new: PolicySpec) -> Iterator[str]:
    if new.inspection_months != old.inspection_months:
        if new.inspection_months:
            yield f"Inspect {_how_often(new.inspection_months, old.inspection_months)}."
        else:
            yield "Stop the inspections between campaigns."

    if new.major_months != old.major_months:
        if new.major_months:
            yield f"Hold a campaign {_how_often(new.major_months, old.major_months)}."
        else:
            yield "Stop the campaigns."

    age_years = new.preventive_age_years
    if age_years != old.preventive_age_years:
        if age_years:
            yield f"Have campaigns take sound sleepers from {age_years:g} years old."
        else:
            yield "Stop replacing sound sleepers."


def _how_often(new_months: float, old_months: float | None) -> str:
    text = "every month" if new_months == 1 else f"every {new_months:g} months"
    if old_months:
        text += f", not every {old_months:g}"
    return text


def _monitor_changes(old: PolicySpec, new: PolicySpec) -> Iterator[str]:
    for old_monitor, monitor in zip(old.monitors, new.monitors, strict=True):
        if monitor == old_monitor:
            continue
        unit = "days" if monitor.period_days else "MGT"
        period = f"{monitor_period(monitor):g} {unit}"
        if monitor.period_days and monitor.period_mgt:
            period += f" (or {format_number(monitor.period_mgt)} MGT, if sooner)"
        yield f"Run the {monitor.name} every {period}, not every {monitor_period(old_monitor):g}."


def _renewal_changes(old: PolicySpec, new: PolicySpec) -> Iterator[str]:
    if new.renewals == old.renewals:
        return
    if new.renewals:
        yield f"Renew up to {new.renewals.km_per_year:g} km a year."
    else:
        yield "Stop the renewals."
