"""From a scenario's keys to the policy that the decision function takes."""

from dataclasses import replace

from permway.decision.policy import Policy
from permway.decision.renewals import RenewalRule
from permway.decision.schedule import Schedule
from permway.scenario.policy_spec import Costs, PolicySpec, RuleSpec, SubstructurePolicySpec
from permway.scenario.spec import ScenarioSpec
from permway.sleepers.settings import CountLimit, Prices, SleeperModel, SleeperRule

# What a cluster of two and of three is worth when nobody says, in immediate replacements. An assumption.
ASSUMED_CLUSTER_PRICES = (8, 80)


def is_unpriced(keys: RuleSpec, costs: Costs) -> bool:
    return (
        keys.cluster_2_price is None
        and keys.cluster_3_price is None
        and not (costs.cluster_2 or costs.cluster_3)
    )


def sleeper_rule(keys: RuleSpec, costs: Costs) -> SleeperRule:
    two = costs.cluster_2 if keys.cluster_2_price is None else keys.cluster_2_price
    three = costs.cluster_3 if keys.cluster_3_price is None else keys.cluster_3_price
    if is_unpriced(keys, costs):
        two, three = (times * costs.sleeper_immediate for times in ASSUMED_CLUSTER_PRICES)
    return SleeperRule(
        name=keys.sleeper_rule,
        performance=keys.performance,
        safety=keys.safety,
        prices=Prices(
            two,
            three,
            costs.sleeper_immediate - costs.sleeper_major,
            costs.immediate_visit,
        ),
        count_limit=CountLimit(**keys.count_limit.model_dump()) if keys.count_limit else None,
        work_limit=keys.work_limit,
    )


def decision_policy(spec: ScenarioSpec, policy: PolicySpec) -> Policy:
    """Return one of a scenario's policies in the form that the decision function takes."""
    return Policy(
        sleeper_model=_sleeper_model(spec, policy),
        sleeper_rule=replace(
            sleeper_rule(policy, spec.costs),
            horizon=policy.horizon,
            preventive_age_years=policy.preventive_age_years,
        ),
        monitors=tuple(monitor.monitor() for monitor in policy.monitors),
        curves=spec.tonnage.curves(),
        renewals=_renewal_rule(spec, policy),
        rail_model=spec.rails.model() if spec.rails else None,
        packs=tuple(pack.pack() for pack in policy.rule_packs),
        substructure=(policy.substructure or SubstructurePolicySpec()).rule(),
        schedule=Schedule(
            inspection_months=policy.inspection_months,
            major_months=policy.major_months,
            grinding_months=policy.grinding.period_months if policy.grinding else None,
        ),
    )


def _sleeper_model(spec: ScenarioSpec, policy: PolicySpec) -> SleeperModel | None:
    if spec.sleepers is None:
        return None
    life = spec.sleepers.life
    replacement = policy.replacement or spec.sleepers.replacement
    return SleeperModel(life.shape, life.scale_years, replacement)


def _renewal_rule(spec: ScenarioSpec, policy: PolicySpec) -> RenewalRule:
    """A section is worn out once it is in the urgent class, unless the policy has its own level."""
    if policy.renewals is None:
        return RenewalRule(spec.tonnage.plan_from)
    below = policy.renewals.below
    return RenewalRule(
        spec.tonnage.plan_from if below is None else below,
        policy.renewals.km_per_year,
    )
