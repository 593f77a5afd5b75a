"""The checks that span several tables of a scenario.

A problem is a reason to refuse the scenario. A note tells its author of something that is assumed
or ignored, and goes into the results.
"""

from collections.abc import Iterator

import numpy as np

from permway.decision.packs import uncovered_track_caveat
from permway.errors import quoted, suggestion
from permway.scenario.initial import InitialState
from permway.scenario.policies import ASSUMED_CLUSTER_PRICES, is_unpriced
from permway.scenario.policy_spec import Hours, PolicySpec
from permway.scenario.register import name_sections, name_sections_without, register_problems
from permway.scenario.spec import ScenarioSpec
from permway.substructure.condition import BEST_VALUE, GREATEST_GAIN
from permway.track.traffic import years_of_traffic

MOST_PASSES = 2_000_000  # of one monitor over one section
MOST_RAIL_LIVES = 10_000  # roughly, how often one piece of rail may crack in a run


def problems(spec: ScenarioSpec) -> Iterator[str]:
    """Yield every reason that a scenario cannot be simulated.

    Its sections must already have had their gaps filled from `[section_defaults]`.
    """
    if not spec.sections:
        yield (
            "sections is missing; "
            'add a [[sections]] table, or name a file with sections = "sections.csv"'
        )
    if not spec.policies:
        yield "policies is missing; add a table such as [policies.current]"
    elif spec.baseline is not None and spec.baseline not in spec.policies:
        advice = suggestion(spec.baseline, spec.policies)
        yield f"baseline is {quoted(spec.baseline)}, which is not a policy; {advice}"
    if not _has_anything_to_simulate(spec):
        yield "there is nothing to simulate; add a [sleepers] table, a [rails] table or both"

    needed_keys = ["length_km", "sleepers_per_km"] if spec.sleepers else ["length_km"]
    yield from register_problems(spec.sections, spec.tonnage, needed_keys)

    busiest_mgt = max((section.annual_mgt or 0.0 for section in spec.sections), default=0.0)
    if spec.rails and spec.rails.ok.scale_mgt:
        carried_mgt = busiest_mgt * years_of_traffic(spec.years, spec.tonnage_growth)
        if carried_mgt / spec.rails.ok.scale_mgt > MOST_RAIL_LIVES:
            yield (
                f"rails.ok.scale_mgt gives each rail over {MOST_RAIL_LIVES:,} lives; "
                "check it and tonnage_growth"
            )
    for name in spec.policies:
        for problem in _policy_problems(spec, name, busiest_mgt):
            yield f"policies.{name}.{problem}"


def _has_anything_to_simulate(spec: ScenarioSpec) -> bool:
    has_a_table = any((spec.sleepers, spec.rails, spec.plan, spec.assets))
    has_renewals = any(policy.renewals for policy in spec.policies.values())
    has_substructure = any(section.substructure for section in spec.sections)
    return has_a_table or has_renewals or has_substructure


def _policy_problems(spec: ScenarioSpec, name: str, busiest_mgt: float) -> Iterator[str]:
    """Yield a policy's problems, each beginning with the key in the policy that is at fault."""
    policy = spec.policies[name]
    for asset in policy.assets or {}:
        if asset not in (spec.assets or {}):
            yield f"assets.{asset} has nothing to act on; add an [assets.{asset}] table"
    usual_replacement = spec.sleepers.replacement if spec.sleepers else "new"
    replacement = policy.replacement or usual_replacement
    if policy.preventive_age_years is not None and replacement == "serviceable":
        yield (
            "preventive_age_years would swap old sleepers for equally old ones; "
            'set replacement = "new"'
        )
    if spec.limits_of(name).crews is not None and spec.hours == Hours():
        yield "limits.crews cannot bind while work takes no time; add an [hours] table"

    if spec.rails is None:
        return
    for number, monitor_spec in enumerate(policy.monitors, start=1):
        passes = monitor_spec.monitor().most_passes(busiest_mgt, spec.tonnage_growth, spec.years)
        if passes > MOST_PASSES:
            yield (
                f"monitors[{number}] would pass over {MOST_PASSES:,} times; "
                "lengthen period_days or period_mgt"
            )
        if monitor_spec.detect_broken and spec.rails.driver_report_days is None:
            yield (
                f"monitors[{number}].detect_broken has no effect while breaks are found at once; "
                "set rails.driver_report_days to the mean time that a break lasts with no monitor"
            )


def notes(spec: ScenarioSpec, start: InitialState) -> Iterator[str]:
    """Yield what a valid scenario assumes or ignores, which its author may not expect."""
    yield from _sleeper_age_notes(spec, start)
    yield from _rail_age_notes(spec)
    for name in spec.policies:
        for note in _policy_notes(spec, name):
            yield f"Policy {name} {note}"


def _sleeper_age_notes(spec: ScenarioSpec, start: InitialState) -> Iterator[str]:
    if spec.sleepers is None:
        return
    aged_by_survey = {
        index
        for index, surveyed in start.sleepers.items()
        if not np.isnan(surveyed.age_years).any()
    }
    others = [section for index, section in enumerate(spec.sections) if index not in aged_by_survey]
    if sections := name_sections_without(others, "sleeper_age_years"):
        yield f"sleeper_age_years is not given for {sections}, so the sleepers there start new."


def _rail_age_notes(spec: ScenarioSpec) -> Iterator[str]:
    if spec.rails is None:
        return
    stages = spec.rails.model().stages
    age_key = "tonnage_mgt" if stages[0].by_tonnage else "rail_age_years"
    if sections := name_sections_without(spec.sections, age_key):
        yield f"{age_key} is not given for {sections}, so the rails there start new."
    without_traffic = name_sections_without(spec.sections, "annual_mgt")
    if without_traffic and any(stage.by_tonnage for stage in stages):
        yield (
            f"annual_mgt is not given for {without_traffic}, "
            "so no stage driven by tonnage advances there."
        )


def _policy_notes(spec: ScenarioSpec, name: str) -> Iterator[str]:
    """Yield a policy's notes, each as the rest of a sentence that begins "Policy NAME"."""
    policy = spec.policies[name]
    budget = spec.limits_of(name).yearly_budget
    yield from _idle_work_notes(spec, policy)
    yield from _cluster_price_notes(spec, policy)
    yield from _stray_period_notes(spec, policy)
    yield from _pack_notes(spec, policy)
    yield from _uncovered_track_notes(spec, policy)
    yield from _substructure_notes(spec, policy, budget)
    yield from _renewal_notes(spec, policy, budget)


def _idle_work_notes(spec: ScenarioSpec, policy: PolicySpec) -> Iterator[str]:
    """Note work that has no asset to act on or never falls due, and sleepers that get no work."""
    visits_sleepers = policy.inspection_months or policy.major_months
    if visits_sleepers and not spec.sleepers:
        yield (
            "has sleeper inspections or campaigns, "
            "which are left out because there is no [sleepers] table."
        )
    if spec.sleepers and not visits_sleepers:
        yield (
            "has neither inspection_months nor major_months, so it never replaces a failed sleeper."
        )
    if (policy.monitors or policy.grinding) and not spec.rails:
        yield "has rail monitors or grinding, which are left out because there is no [rails] table."
    needs_traffic = spec.rails and any(monitor.period_days is None for monitor in policy.monitors)
    if needs_traffic and (sections := name_sections_without(spec.sections, "annual_mgt")):
        yield (
            f"has a monitor timed by tonnage alone, which never passes {sections}: "
            "annual_mgt is not given."
        )


def _cluster_price_notes(spec: ScenarioSpec, policy: PolicySpec) -> Iterator[str]:
    if spec.sleepers and policy.sleeper_rule == "risk-priced" and is_unpriced(policy, spec.costs):
        multiple_2, multiple_3 = ASSUMED_CLUSTER_PRICES
        yield (
            "puts no price on clusters, so they are assumed to be worth "
            f"{multiple_2} and {multiple_3} immediate replacements; "
            "set cluster_2_price and cluster_3_price."
        )


def _stray_period_notes(spec: ScenarioSpec, policy: PolicySpec) -> Iterator[str]:
    """Note the first name in the monitors' `section_period_days` that is not a section."""
    names = {section.section for section in spec.sections}
    with_periods = [name for monitor in policy.monitors for name in monitor.section_period_days]
    strays = [name for name in with_periods if name not in names]
    if strays:
        yield (
            f"has section_period_days for {quoted(strays[0])}, which is no section; check the name."
        )


def _pack_notes(spec: ScenarioSpec, policy: PolicySpec) -> Iterator[str]:
    """Name each rule pack, and note where the scenario says too little for it to be applied."""
    finds_cracks = any(monitor.detect_x1 or monitor.detect_x2 for monitor in policy.monitors)
    for pack in policy.rule_packs:
        yield f"applies the rule pack {quoted(pack.name)}. {pack.description}".strip()
        classed_by_speed = spec.sections
        if pack.classes and pack.classes.numbered:
            classed_by_speed = [section for section in spec.sections if not section.track_class]
        unclassed = name_sections_without(classed_by_speed, "speed_kmh")
        if unclassed and (pack.sound_sleepers or pack.rail_tests):
            yield f"holds {unclassed} to that pack's highest class; give track_class or speed_kmh."
        if pack.rail_tests and spec.rails and not finds_cracks:
            yield (
                "has no monitor that finds cracks, "
                "so the rail tests that the pack requires are not simulated."
            )


def _uncovered_track_notes(spec: ScenarioSpec, policy: PolicySpec) -> Iterator[str]:
    """Note the sections whose track class or speed is higher than a policy's rule packs cover."""
    packs = [pack_spec.pack() for pack_spec in policy.rule_packs]
    names = []
    caveats = []
    for section in spec.sections:
        if caveat := uncovered_track_caveat(packs, section.track_class, section.speed_kmh):
            names.append(section.section)
            caveats.append(caveat)
    if names:
        yield f"has no class rule for {name_sections(names)}. {caveats[0]}"


def _substructure_notes(
    spec: ScenarioSpec,
    policy: PolicySpec,
    budget: float | None,
) -> Iterator[str]:
    """Note substructure work that a policy orders, but which cannot be done or cannot pay."""
    if policy.substructure is None or policy.substructure.work is None:
        return
    rule = policy.substructure.rule()
    studied = [
        (section, section.substructure.substructure())
        for section in spec.sections
        if section.substructure
    ]
    names_a_work = rule.work not in (BEST_VALUE, GREATEST_GAIN)
    if not studied:
        yield "orders substructure work, but no section has a substructure result."
    elif names_a_work and not any(substructure.work(rule.work) for _, substructure in studied):
        yield f"orders the work {quoted(rule.work)}, which no section's result has; check the name."
    elif not (spec.costs.substructure_per_km_year or spec.costs.restriction_per_km_year):
        yield (
            "orders substructure work, "
            "which saves no money until costs.substructure_per_km_year is given."
        )

    work_costs = []
    for section, substructure in studied:
        needs_work = substructure.failure_probability >= rule.intervention
        if needs_work and (work := rule.work_for(substructure)):
            work_costs.append(work.cost_per_km * (section.length_km or 0))
    if budget is not None and any(cost > budget for cost in work_costs):
        yield (
            "can never do substructure work that costs more than its yearly_budget; "
            "split the long sections."
        )


def _renewal_notes(spec: ScenarioSpec, policy: PolicySpec, budget: float | None) -> Iterator[str]:
    longest_km = max(section.length_km or 0.0 for section in spec.sections)
    if policy.renewals and budget is not None and longest_km * spec.costs.renewal_per_km > budget:
        yield (
            "can never renew a section that costs more than its yearly_budget; "
            "split the long sections."
        )
