"""Checks that span several tables of a scenario: what must be refused, and what deserves a note."""

from collections.abc import Iterator

import numpy as np

from permway.decision.packs import uncovered_track
from permway.errors import quoted, suggestion
from permway.scenario.initial import InitialState
from permway.scenario.policies import ASSUMED_CLUSTER_PRICES, is_unpriced
from permway.scenario.policy_spec import Hours
from permway.scenario.register import lacking, register_problems
from permway.scenario.spec import ScenarioSpec
from permway.scenario.substructure_results import substructure_notes
from permway.track.traffic import years_of_traffic

MOST_PASSES = 2_000_000
MOST_RAIL_LIVES = 10_000


def problems(spec: ScenarioSpec) -> Iterator[str]:
    """Every reason that `spec`, with its sections completed, cannot be simulated."""
    if not spec.sections:
        yield 'sections is missing; add a [[sections]] table, or name a file with sections = "sections.csv"'
    if not spec.policies:
        yield "policies is missing; add a table such as [policies.current]"
    elif spec.baseline is not None and spec.baseline not in spec.policies:
        yield f"baseline is {quoted(spec.baseline)}, which is not a policy; {suggestion(spec.baseline, spec.policies)}"
    others = any(p.renewals for p in spec.policies.values()) or any(
        s.substructure for s in spec.sections
    )
    if (
        spec.sleepers is None
        and spec.rails is None
        and spec.plan is None
        and not (others or spec.assets)
    ):
        yield "there is nothing to simulate; add a [sleepers] table, a [rails] table or both"
    needed = ["length_km", *(["sleepers_per_km"] if spec.sleepers else [])]
    yield from register_problems(spec.sections, spec.tonnage, needed)
    busiest = max((section.annual_mgt or 0.0 for section in spec.sections), default=0.0)
    if spec.rails and spec.rails.ok.scale_mgt:
        lives = (
            busiest * years_of_traffic(spec.years, spec.tonnage_growth) / spec.rails.ok.scale_mgt
        )
        if lives > MOST_RAIL_LIVES:
            yield f"rails.ok.scale_mgt gives each rail over {MOST_RAIL_LIVES:,} lives; check it and tonnage_growth"
    for name in spec.policies:
        yield from (
            f"policies.{name}.{problem}" for problem in _policy_problems(spec, name, busiest)
        )


def _policy_problems(spec: ScenarioSpec, name: str, busiest_mgt: float) -> Iterator[str]:
    policy = spec.policies[name]
    for asset in policy.assets or {}:
        if asset not in (spec.assets or {}):
            yield f"assets.{asset} has nothing to act on; add an [assets.{asset}] table"
    replacement = policy.replacement or (spec.sleepers.replacement if spec.sleepers else "new")
    if policy.preventive_age_years is not None and replacement == "serviceable":
        yield 'preventive_age_years would swap old sleepers for equally old ones; set replacement = "new"'
    if spec.limits_of(name).crews is not None and spec.hours == Hours():
        yield "limits.crews cannot bind while work takes no time; add an [hours] table"
    for number, monitor in enumerate(policy.monitors if spec.rails else [], start=1):
        if (
            monitor.monitor().most_passes(busiest_mgt, spec.tonnage_growth, spec.years)
            > MOST_PASSES
        ):
            yield f"monitors[{number}] would pass over {MOST_PASSES:,} times; lengthen period_days or period_mgt"
        if monitor.detect_broken and spec.rails and spec.rails.driver_report_days is None:
            yield (
                f"monitors[{number}].detect_broken has no effect while breaks are found at once; "
                "set rails.driver_report_days to the mean time that a break lasts with no monitor"
            )


def notes(spec: ScenarioSpec, start: InitialState) -> Iterator[str]:
    """What a valid scenario assumes or ignores that its author may not expect."""
    aged = {
        place
        for place, surveyed in start.sleepers.items()
        if not np.isnan(surveyed.age_years).any()
    }
    unaged = [section for place, section in enumerate(spec.sections) if place not in aged]
    if spec.sleepers and (which := lacking(unaged, "sleeper_age_years")):
        yield f"sleeper_age_years is not given for {which}, so the sleepers there start new."
    if spec.rails:
        stages = spec.rails.model().stages
        key = "tonnage_mgt" if stages[0].by_tonnage else "rail_age_years"
        if which := lacking(spec.sections, key):
            yield f"{key} is not given for {which}, so the rails there start new."
        if any(stage.by_tonnage for stage in stages) and (
            which := lacking(spec.sections, "annual_mgt")
        ):
            yield f"annual_mgt is not given for {which}, so no stage driven by tonnage advances there."
    for name in spec.policies:
        yield from (f"Policy {name} {note}" for note in _policy_notes(spec, name))


def _policy_notes(spec: ScenarioSpec, name: str) -> Iterator[str]:
    policy, budget = spec.policies[name], spec.limits_of(name).yearly_budget
    visits = policy.inspection_months or policy.major_months
    if visits and not spec.sleepers:
        yield "has sleeper inspections or campaigns, which are left out because there is no [sleepers] table."
    if spec.sleepers and not visits:
        yield "has neither inspection_months nor major_months, so it never replaces a failed sleeper."
    if (policy.monitors or policy.grinding) and not spec.rails:
        yield "has rail monitors or grinding, which are left out because there is no [rails] table."
    if (
        spec.rails
        and any(m.period_days is None for m in policy.monitors)
        and (which := lacking(spec.sections, "annual_mgt"))
    ):
        yield f"has a monitor timed by tonnage alone, which never passes {which}: annual_mgt is not given."
    if spec.sleepers and policy.sleeper_rule == "risk-priced" and is_unpriced(policy, spec.costs):
        two, three = ASSUMED_CLUSTER_PRICES
        yield (
            f"puts no price on clusters, so they are assumed to be worth {two} and {three} immediate replacements; "
            "set cluster_2_price and cluster_3_price."
        )
    names = {section.section for section in spec.sections}
    if strays := [
        key
        for monitor in policy.monitors
        for key in monitor.section_period_days
        if key not in names
    ]:
        yield f"has section_period_days for {quoted(strays[0])}, which is no section; check the name."
    for pack in policy.rule_packs:
        yield f"applies the rule pack {quoted(pack.name)}. {pack.description}".strip()
        numbered = pack.classes and pack.classes.numbered
        unclassed = [section for section in spec.sections if not (numbered and section.track_class)]
        if (pack.sound_sleepers or pack.rail_tests) and (which := lacking(unclassed, "speed_kmh")):
            yield f"holds {which} to that pack's highest class; give track_class or speed_kmh."
        if (
            pack.rail_tests
            and spec.rails
            and not any(m.detect_x1 or m.detect_x2 for m in policy.monitors)
        ):
            yield "has no monitor that finds cracks, so the rail tests that the pack requires are not simulated."
    yield from _uncovered_notes(spec, name)
    yield from substructure_notes(spec, name)
    longest_km = max(section.length_km or 0.0 for section in spec.sections)
    if policy.renewals and budget is not None and longest_km * spec.costs.renewal_per_km > budget:
        yield "can never renew a section that costs more than its yearly_budget; split the long sections."


def _uncovered_notes(spec: ScenarioSpec, name: str) -> Iterator[str]:
    """Note the sections whose class or speed is past the last in a policy's rule packs."""
    packs = [pack.pack() for pack in spec.policies[name].rule_packs]
    found = [
        (section.section, caveat)
        for section in spec.sections
        if (caveat := uncovered_track(packs, section.track_class, section.speed_kmh))
    ]
    if found:
        first, caveat = found[0]
        others = f" and {len(found) - 1} more" if len(found) > 1 else ""
        yield f"has no class rule for section {quoted(first)}{others}. {caveat}"
