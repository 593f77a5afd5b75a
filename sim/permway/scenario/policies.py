"""From a scenario's keys to the policy that the decision function takes."""

from dataclasses import replace

from permway.decision.policy import Policy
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


def decision_policy(spec: ScenarioSpec, keys: PolicySpec) -> Policy:
    model, renew_below = None, 0.0
    if spec.sleepers:
        life = spec.sleepers.life
        model = SleeperModel(
            life.shape,
            life.scale_years,
            keys.replacement or spec.sleepers.replacement,
        )
    if keys.renewals:
        renew_below = spec.tonnage.plan_from if keys.renewals.below is None else keys.renewals.below
    rule = replace(
        sleeper_rule(keys, spec.costs),
        horizon=keys.horizon,
        preventive_age_years=keys.preventive_age_years,
    )
    monitors, packs = (
        tuple(m.monitor() for m in keys.monitors),
        tuple(pack.pack() for pack in keys.rule_packs),
    )
    rail_model = spec.rails.model() if spec.rails else None
    below = (keys.substructure or SubstructurePolicySpec()).rule()
    return Policy(
        model,
        rule,
        monitors,
        spec.tonnage.curves(),
        renew_below,
        rail_model,
        packs,
        below,
    )
