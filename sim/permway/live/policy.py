"""The policy by which the service answers events, in a form that its log can hold.

A scenario describes a railway, how it wears, and some policies for maintaining it. A live policy is
a scenario cut down to its models and one of its policies. It names no file, so that the log of
events alone is enough to repeat every decision.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from permway.decision.policy import Policy
from permway.files.toml_text import refuse_newer
from permway.live.event import EventError, validate_json
from permway.scenario.policies import decision_policy
from permway.scenario.policy_spec import PolicySpec
from permway.scenario.rule_packs import with_packs_read
from permway.scenario.spec import FORMAT_VERSION, ScenarioSpec
from permway.sleepers.settings import DEFAULT_SEGMENT_SLEEPERS

_SCENARIO_KEYS_KEPT = {
    "format_version",
    "name",
    "currency",
    "section_defaults",
    "sleepers",
    "rails",
    "tonnage",
    "costs",
    "policies",
}
_USUAL_ELEMENT_M = 18.0  # for a scenario with no model of the rails
_SCENARIO_FIELD = "data.scenario"  # where a `policy.adopted` event has it

# The timber sleepers and the policy of Zhao et al. 2007, for a service that is started with no
# scenario.
DEFAULT_SCENARIO = {
    "name": "Default",
    "sleepers": {"life": {"shape": 3.0, "scale_years": 20.0}},
    "policies": {"greedy": {"inspection_months": 6, "major_months": 12}},
}


@dataclass(frozen=True)
class LivePolicy:
    """One policy with its scenario's models, in each of the forms that the service needs.

    Attributes:
        name: The policy's name in its scenario.
        scenario: The JSON that is logged. It has every setting in force, and rule packs in full.
        digest: The SHA-256 of that JSON, by which a decision names its policy.
        spec: The same scenario, validated.
        policy: What the decision function is given.
    """

    name: str
    scenario: dict[str, Any]
    digest: str
    spec: ScenarioSpec
    policy: Policy

    @property
    def policy_spec(self) -> PolicySpec:
        return self.spec.policies[self.name]

    @property
    def segment(self) -> int:
        """How many sleepers make up a segment."""
        return self.spec.sleepers.segment if self.spec.sleepers else DEFAULT_SEGMENT_SLEEPERS

    @property
    def element_m(self) -> float:
        """The length of a rail element."""
        return self.spec.rails.element_m if self.spec.rails else _USUAL_ELEMENT_M


def make_live_policy(spec: ScenarioSpec, name: str) -> LivePolicy:
    """Return the policy of a scenario that has this *name*, as a live policy."""
    scenario = spec.model_dump(mode="json", exclude_none=True, include=_SCENARIO_KEYS_KEPT)
    scenario["policies"] = {name: scenario["policies"][name]}
    canonical_json = json.dumps(scenario, sort_keys=True)
    kept_spec = ScenarioSpec.model_validate(scenario)
    return LivePolicy(
        name=name,
        scenario=scenario,
        digest=hashlib.sha256(canonical_json.encode()).hexdigest(),
        spec=kept_spec,
        policy=decision_policy(kept_spec, kept_spec.policies[name]),
    )


def read_policy(scenario: Mapping[str, Any]) -> LivePolicy:
    """Check a scenario that came as JSON, and return its baseline as a live policy.

    The baseline is the policy that a scenario names as the one to compare the others with. If it
    names none, its first policy is taken. The scenario may not refer to any file.
    """
    refuse_newer(scenario, FORMAT_VERSION, _SCENARIO_FIELD)
    with_packs = with_packs_read(dict(scenario), _SCENARIO_FIELD)
    spec = validate_json(ScenarioSpec, with_packs, within=_SCENARIO_FIELD)
    name = spec.baseline or next(iter(spec.policies), "")
    if name not in spec.policies:
        raise EventError(
            "data.scenario.policies lacks the policy to adopt; give one, or correct baseline",
        )
    return make_live_policy(spec, name)
