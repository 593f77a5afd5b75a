"""How one policy differs from another, in words."""

from collections.abc import Iterator

from permway.scenario.policy_spec import PolicySpec
from permway.studies.documents import figure
from permway.studies.search.space import period_of

_HORIZONS = {"major": "the next campaign", "inspection": "the next visit of either kind"}


def changes(old: PolicySpec, new: PolicySpec) -> list[str]:
    return list(_changes(old, new))


def _changes(old: PolicySpec, new: PolicySpec) -> Iterator[str]:
    new_rule = new.sleeper_rule != old.sleeper_rule
    if new_rule:
        yield f"Choose sleepers by the {new.sleeper_rule} rule, not by {old.sleeper_rule}."
    prices = (new.cluster_2_price, new.cluster_3_price)
    if new.sleeper_rule == "risk-priced" and (
        new_rule or prices != (old.cluster_2_price, old.cluster_3_price)
    ):
        yield f"Price a cluster of two at {figure(prices[0] or 0, 6)} and one of three at {figure(prices[1] or 0, 6)}."
    for key in ("performance", "safety"):
        was, now = getattr(old, key), getattr(new, key)
        if new.sleeper_rule in ("greedy", "optimal") and (new_rule or was != now):
            yield f"Set the {key} target to {now:g}{'' if new_rule else f', not {was:g}'}."
    if new.horizon != old.horizon:
        yield f"Plan until {_HORIZONS[new.horizon]}, not {_HORIZONS[old.horizon]}."
    for key, doing, stopping in (
        ("inspection_months", "Inspect", "Stop the inspections between campaigns"),
        ("major_months", "Hold a campaign", "Stop the campaigns"),
    ):
        was, now = getattr(old, key), getattr(new, key)
        if was != now:
            every = "every month" if now == 1 else f"every {now or 0:g} months"
            yield (
                f"{doing} {every}{f', not every {was:g}' if was else ''}."
                if now
                else f"{stopping}."
            )
    if (age := new.preventive_age_years) != old.preventive_age_years:
        yield (
            f"Have campaigns take sound sleepers from {age:g} years old."
            if age
            else "Stop replacing sound sleepers."
        )
    for before, after in zip(old.monitors, new.monitors, strict=True):
        if before != after:
            unit = "days" if after.period_days else "MGT"
            also = (
                f" (or {figure(after.period_mgt)} MGT, if sooner)"
                if after.period_days and after.period_mgt
                else ""
            )
            yield f"Run the {after.name} every {period_of(after):g} {unit}{also}, not every {period_of(before):g}."
    if new.renewals != old.renewals:
        yield (
            f"Renew up to {new.renewals.km_per_year:g} km a year."
            if new.renewals
            else "Stop the renewals."
        )
