"""Turning a scenario's tables into a `Policy`, by which `decide` answers reports with orders."""

from dataclasses import replace

from permway.decision.policy import Policy
from permway.decision.renewals import RenewalRule
from permway.decision.schedule import Schedule
from permway.scenario.policy_spec import Costs, PolicySpec, RuleSpec, SubstructurePolicySpec
from permway.scenario.spec import ScenarioSpec
from permway.sleepers.settings import Prices, SleeperModel, SleeperRule

# What a cluster of two and a cluster of three are worth when nobody says, as multiples of the cost
# of replacing one sleeper at once. These are assumptions.
ASSUMED_CLUSTER_PRICES = (8, 80)


def decision_policy(spec: ScenarioSpec, policy_spec: PolicySpec) -> Policy:
    """Return one of a scenario's policies in the form that the decision function takes."""
    grinding = policy_spec.grinding
    return Policy(
        sleeper_model=_sleeper_model(spec, policy_spec),
        sleeper_rule=replace(
            sleeper_rule(policy_spec, spec.costs),
            horizon=policy_spec.horizon,
            preventive_age_years=policy_spec.preventive_age_years,
        ),
        monitors=tuple(monitor_spec.monitor() for monitor_spec in policy_spec.monitors),
        curves=spec.tonnage.curves(),
        renewals=_renewal_rule(spec, policy_spec),
        rail_model=spec.rails.model() if spec.rails else None,
        packs=tuple(pack_spec.pack() for pack_spec in policy_spec.rule_packs),
        substructure=(policy_spec.substructure or SubstructurePolicySpec()).rule(),
        schedule=Schedule(
            inspection_months=policy_spec.inspection_months,
            major_months=policy_spec.major_months,
            grinding_months=grinding.period_months if grinding else None,
        ),
    )


def sleeper_rule(rule_spec: RuleSpec, costs: Costs) -> SleeperRule:
    """Return the rule that chooses which failed sleepers to replace at once."""
    cluster_2_price, cluster_3_price = _cluster_prices(rule_spec, costs)
    return SleeperRule(
        name=rule_spec.sleeper_rule,
        performance=rule_spec.performance,
        safety=rule_spec.safety,
        prices=Prices(
            cluster_2=cluster_2_price,
            cluster_3=cluster_3_price,
            extra_per_sleeper=costs.sleeper_immediate - costs.sleeper_major,
            visit=costs.immediate_visit,
        ),
        count_limit=rule_spec.count_limit.limit() if rule_spec.count_limit else None,
        work_limit=rule_spec.work_limit,
    )


def is_unpriced(rule_spec: RuleSpec, costs: Costs) -> bool:
    """Return whether neither the policy nor `[costs]` puts a price on clusters of sleepers."""
    return (
        rule_spec.cluster_2_price is None
        and rule_spec.cluster_3_price is None
        and not (costs.cluster_2 or costs.cluster_3)
    )


def _cluster_prices(rule_spec: RuleSpec, costs: Costs) -> tuple[float, float]:
    """Return the prices of clusters of two and three: the policy's, the scenario's, or assumed."""
    if is_unpriced(rule_spec, costs):
        multiple_2, multiple_3 = ASSUMED_CLUSTER_PRICES
        return multiple_2 * costs.sleeper_immediate, multiple_3 * costs.sleeper_immediate
    price_2 = costs.cluster_2 if rule_spec.cluster_2_price is None else rule_spec.cluster_2_price
    price_3 = costs.cluster_3 if rule_spec.cluster_3_price is None else rule_spec.cluster_3_price
    return price_2, price_3


def _sleeper_model(spec: ScenarioSpec, policy_spec: PolicySpec) -> SleeperModel | None:
    if spec.sleepers is None:
        return None
    life = spec.sleepers.life
    replacement = policy_spec.replacement or spec.sleepers.replacement
    return SleeperModel(life.shape, life.scale_years, replacement)


def _renewal_rule(spec: ScenarioSpec, policy_spec: PolicySpec) -> RenewalRule:
    """Return the rule for renewals.

    A section is worn out once its reliability is under the policy's `below`. By default that is
    `tonnage.plan_from`, under which the ranking classes a section as urgent.
    """
    renewals = policy_spec.renewals
    if renewals is None:
        return RenewalRule(spec.tonnage.plan_from)
    below = spec.tonnage.plan_from if renewals.below is None else renewals.below
    return RenewalRule(below, renewals.km_per_year)
