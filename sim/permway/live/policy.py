"""The live policy: a scenario's models and one of its policies, in a form that the log can hold."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from permway.decision.policy import Policy
from permway.files.toml_text import refuse_newer
from permway.live.event import EventError, checked
from permway.scenario.policies import decision_policy
from permway.scenario.policy_spec import PolicySpec
from permway.scenario.rule_packs import with_packs_read
from permway.scenario.spec import FORMAT_VERSION, ScenarioSpec
from permway.sleepers.settings import SEGMENT

_KEPT = {
    "format_version",
    "name",
    "currency",
    "section_defaults",
    "sleepers",
    "rails",
    "tonnage",
    "costs",
}
# The timber sleepers and the policy of Zhao et al. 2007, for a service that is started with no scenario.
DEFAULT_SCENARIO = {
    "name": "Default",
    "sleepers": {"life": {"shape": 3.0, "scale_years": 20.0}},
    "policies": {"greedy": {"inspection_months": 6, "major_months": 12}},
}


@dataclass(frozen=True)
class LivePolicy:
    """`scenario` has every key in force, with rule packs written out, and `digest` is its SHA-256."""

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
        return self.spec.sleepers.segment if self.spec.sleepers else SEGMENT

    @property
    def element_m(self) -> float:
        return self.spec.rails.element_m if self.spec.rails else 18.0


def policy_of(spec: ScenarioSpec, name: str) -> LivePolicy:
    scenario = spec.model_dump(mode="json", exclude_none=True, include={*_KEPT, "policies"})
    scenario["policies"] = {name: scenario["policies"][name]}
    digest = hashlib.sha256(json.dumps(scenario, sort_keys=True).encode()).hexdigest()
    kept = ScenarioSpec.model_validate(scenario)
    return LivePolicy(name, scenario, digest, kept, decision_policy(kept, kept.policies[name]))


def read_policy(scenario: Mapping[str, Any]) -> LivePolicy:
    """From a scenario's keys, whose baseline it takes. It can name no file."""
    refuse_newer(scenario, FORMAT_VERSION, "data.scenario")
    spec = checked(ScenarioSpec, with_packs_read(dict(scenario), "data.scenario"), "data.scenario")
    name = spec.baseline or next(iter(spec.policies), "")
    if name not in spec.policies:
        raise EventError(
            "data.scenario.policies lacks the policy to adopt; give one, or correct baseline",
        )
    return policy_of(spec, name)
