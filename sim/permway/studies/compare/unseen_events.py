"""What a scenario says about events that its replications may not have shown.

If no rail broke in any replication, that does not prove that none can, and an interval must leave
room for some. It should leave none for an event that the scenario rules out. This module says which
counts are open to such doubt, and how much one event would add to each metric.
"""

from permway.rails.derailment import derailment_chance_bound
from permway.scenario.policy_spec import Limits
from permway.scenario.spec import ScenarioSpec
from permway.simulation.assets import item_table
from permway.simulation.items import WHOLE_TRACK
from permway.simulation.metrics import asset_of, metrics_of

# The asset that each of a policy's settings acts on. Those not listed act on the sleepers.
_ASSET_BY_SETTING = {
    "monitors": "rails",
    "grinding": "rails",
    "target_breaks_per_km_year": "rails",
    "substructure": "substructure",
}
_SETTINGS_FOR_EVERY_ASSET = {"limits", "renewals", "rule_packs"}


def possible_counts(spec: ScenarioSpec, policy: str, *, made_decisions: bool) -> set[str]:
    """Return the counts that can be above zero under a policy.

    *made_decisions* is whether its sleeper rule was ever called on in the replications.
    """
    policy_spec = spec.policies[policy]
    limits = spec.limits_of(policy)
    monitors = policy_spec.monitors
    has_campaigns = policy_spec.major_months is not None
    campaign_may_be_held_up = has_campaigns and limits != Limits()
    has_immediate_work = made_decisions or campaign_may_be_held_up
    has_false_alarms = any(monitor.false_alarm for monitor in monitors)
    finds_cracks = any(monitor.detect_x1 or monitor.detect_x2 for monitor in monitors)
    can_happen = {
        "sleepers_immediate": has_immediate_work,
        "immediate_visits": has_immediate_work,
        "decisions_out_of_reach": made_decisions,
        "decisions_unproven": made_decisions and policy_spec.sleeper_rule == "optimal",
        "sleepers_major": has_campaigns,
        "rail_repairs": finds_cracks or has_false_alarms,
        "false_alarms": has_false_alarms,
        "safety_jobs_delayed": limits.crews is not None,
    }
    is_simulated = {"sleepers": spec.sleepers is not None, "rails": spec.rails is not None}

    items = item_table(spec.assets)
    counts = [name for name, metric in metrics_of(items).items() if metric.kind == "count"]
    return {
        count
        for count in counts
        if is_simulated.get(asset_of(count, items), True) and can_happen.get(count, True)
    }


def assets_treated_differently(spec: ScenarioSpec, policy: str, other: str) -> set[str]:
    """Return the kinds of asset on which two policies can give different results.

    Both meet the same random draws, so on any other asset they have exactly the same events.
    """
    policy_spec = spec.policies[policy]
    other_spec = spec.policies[other]
    changed = {setting for setting, value in policy_spec if value != getattr(other_spec, setting)}
    changed.discard("description")
    if not changed:
        return set()

    added_assets = set(spec.assets or {})
    assets_share_limits = spec.limits_of(policy) != Limits()
    if assets_share_limits or changed & _SETTINGS_FOR_EVERY_ASSET:
        return {"sleepers", "rails", WHOLE_TRACK, *added_assets}

    assets = {_ASSET_BY_SETTING.get(setting, "sleepers") for setting in changed - {"assets"}}
    if "assets" in changed:
        assets |= added_assets
    if "sleepers" in assets and policy_spec.renewals:
        # Failed sleepers count towards a renewal, which renews the rails too.
        assets |= {"rails", *added_assets}
    return assets | {WHOLE_TRACK} if assets else assets


def event_sizes(spec: ScenarioSpec) -> dict[str, dict[str, float]]:
    """Return the most that one event is expected to add to a metric, by metric and then by count.

    For example, `["cost"]["broken_rails"]` is the cost of one break, with its closure and its
    chance of a derailment. Only the metrics that are sums over counted events are listed.
    """
    event_costs = {item.name: item.price_in(spec) for item in item_table(spec.assets)}
    sizes = {"cost": event_costs, "cost_undiscounted": event_costs}
    rails = spec.rails
    if not rails:
        return sizes

    # A break lies unnoticed for longest if it waits for a driver to report it.
    unnoticed_days = rails.driver_report_days or 0.0
    busiest_annual_mgt = max(section.annual_mgt or 0.0 for section in spec.sections)
    peak_growth = max(1.0, (1 + spec.tonnage_growth) ** spec.years)
    unnoticed_mgt = busiest_annual_mgt * peak_growth * unnoticed_days / 365.25
    derailment_chance = derailment_chance_bound(
        rails.derailment_per_break,
        rails.derailment_per_mgt,
        unnoticed_mgt,
    )
    closure_hours = {
        "broken_rails": rails.break_closure_hours,
        "rail_repairs": rails.repair_closure_hours,
        "false_alarms": rails.false_alarm_closure_hours,
    }
    sizes["break_exposure_hours"] = {"broken_rails": 24 * unnoticed_days}
    sizes["expected_derailments"] = {"broken_rails": derailment_chance}
    sizes["closure_hours"] = closure_hours

    # `sizes` holds this same dictionary, so both of its costs are updated.
    event_costs["broken_rails"] += derailment_chance * spec.costs.derailment
    for count, hours in closure_hours.items():
        event_costs[count] += hours * spec.costs.closure_per_hour
    return sizes
