"""The scenarios that the service stores. Saving one never overwrites: it adds a version.

A scenario is a TOML document with models of wear, costs, and the maintenance policies to compare.
If it lists no sections, it is run on the live track: the real one, as the service knows it.
"""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field
from sqlalchemy import Connection, Row, Select, func, insert, select

from permway.errors import quoted
from permway.files.toml_text import toml_assignments, toml_value
from permway.live.event import validate_json
from permway.live.policy import LivePolicy
from permway.scenario.fields import Name
from permway.scenario.load import Scenario, parse_sent_scenario, prepare_to_simulate
from permway.scenario.register import complete_sections
from permway.scenario.track_spec import SectionSpec
from permway.validation import Spec
from permway_service.store import access
from permway_service.store.access import Actor, NotFoundError
from permway_service.store.schema import scenarios

MOST_BYTES = 4 * 2**20
Version = Annotated[int, Field(ge=1, le=2**31 - 1)]

# A scenario with no sections will be run on the live track. It is checked on this section instead.
_STAND_IN_SECTION: dict[str, Any] = {
    "section": "live track",
    "length_km": 1.0,
    "tonnage_mgt": 0.0,
    "annual_mgt": 1.0,
    "speed_kmh": 100.0,
    "sleepers_per_km": 1500.0,
    "sleeper_age_years": [0.0, 0.0],
    "rail_age_years": 0.0,
}


def _check_fits_in_path(name: str) -> str:
    is_only_dots = not name.strip(".")
    if "/" in name or is_only_dots or name != name.strip():
        raise ValueError(
            "it goes in addresses, so use no slash, no space at either end, and more than dots",
        )
    return name


# The name of a scenario or a schedule, which must work as one segment of a URL's path.
PathName = Annotated[Name, AfterValidator(_check_fits_in_path)]


class _ScenarioName(Spec):
    """Validates a scenario's name, so that a bad one is refused in the same words as any field."""

    name: PathName


class StoredScenario(NamedTuple):
    """One version of a scenario. The fields are the columns of its table.

    Attributes:
        name: The name under which it is stored.
        version: 1 for the first of that name, and so on.
        saved: When it was stored.
        actor: Who stored it.
        toml: Its text, as it was sent.
    """

    name: str
    version: int
    saved: str
    actor: str
    toml: str

    def read(self) -> Scenario:
        """Return the scenario that the text describes."""
        return parse_sent_scenario(self.toml, self.name)

    def entry(self) -> dict[str, Any]:
        """Return this version as the API lists it, without its text."""
        return {"name": self.name, "version": self.version, "saved": self.saved, "by": self.actor}


def validate(name: str, toml: str) -> Scenario:
    """Return the scenario in some TOML, or raise InputError if it could not be run.

    Its `notes` are the remarks that come of preparing it to be simulated.
    """
    valid_name = validate_json(_ScenarioName, {"name": name}).name
    scenario = parse_sent_scenario(toml, valid_name)
    if scenario.spec.search:
        validate_search(scenario)
    return replace(scenario, notes=_prepare_trial(scenario).notes)


def validate_search(scenario: Scenario) -> None:
    """Refuse a scenario in which a search for a better policy could not be run."""
    from permway.studies.search import optimisation

    optimisation.build_search_space(_prepare_trial(scenario))


def _prepare_trial(scenario: Scenario) -> Scenario:
    """Prepare a scenario as a run would. One with no sections is given a stand-in."""
    if scenario.spec.sections:
        return prepare_to_simulate(scenario)
    sections = complete_sections([SectionSpec(**_STAND_IN_SECTION)], scenario.spec.section_defaults)
    spec = scenario.spec.model_copy(update={"sections": sections})
    return prepare_to_simulate(Scenario(spec, scenario.source, scenario.folder))


def save(connection: Connection, actor: Actor, name: str, toml: str) -> tuple[StoredScenario, bool]:
    """Store a scenario that has been validated. Return it, and whether it is a new version.

    Text that is the same as the latest version's is not stored again.
    """
    latest = _look_up(connection, name)
    if latest and latest.toml == toml:
        return latest, False
    version = latest.version + 1 if latest else 1
    stored = StoredScenario(
        name,
        version,
        saved=access.current_timestamp(),
        actor=actor.name,
        toml=toml,
    )
    connection.execute(insert(scenarios), stored._asdict())
    access.record_in_audit_trail(
        connection,
        actor,
        "scenario.saved",
        {"name": name, "version": version},
    )
    return stored, True


def find(connection: Connection, name: str, version: int | None = None) -> StoredScenario:
    """Return a version of a scenario, by default the latest, or raise NotFoundError."""
    stored = None
    if "\0" not in name:  # PostgreSQL would refuse the query
        stored = _look_up(connection, name, version)
    if stored is None:
        version_words = f"version {version} of " if version else ""
        raise NotFoundError(
            f"there is no {version_words}scenario {quoted(name)}; "
            "store it first with `permway scenario put`, or check the name",
        )
    return stored


def _look_up(
    connection: Connection,
    name: str,
    version: int | None = None,
) -> StoredScenario | None:
    query = select(scenarios).filter_by(name=name)
    if version:
        query = query.filter_by(version=version)
    latest = query.order_by(scenarios.c.version.desc()).limit(1)
    row = connection.execute(latest).mappings().first()
    return StoredScenario(**row) if row else None


def listing(*, latest_only: bool) -> Select[Any]:
    """Return a query for the rows that `scenario_entry` takes. It leaves out their text."""
    query = select(*scenarios.c["name", "version", "saved", "actor"])
    if not latest_only:
        return query
    versions = scenarios.alias()
    latest_version = select(func.max(versions.c.version)).where(versions.c.name == scenarios.c.name)
    return query.where(scenarios.c.version == latest_version.scalar_subquery())


def scenario_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a row of `listing` as the API shows it."""
    return StoredScenario(row.name, row.version, row.saved, row.actor, toml="").entry()


def starter_toml(live_policy: LivePolicy) -> str:
    """Return a scenario for a user to edit. It has the live policy and its models, but no track."""
    values = live_policy.spec.model_dump(mode="json", exclude_defaults=True, exclude={"name"})
    policies = values.pop("policies")
    top_level = {key: value for key, value in values.items() if not isinstance(value, dict)}
    tables = {key: value for key, value in values.items() if isinstance(value, dict)}
    for name, policy in policies.items():
        tables[f"policies.{toml_value(name)}"] = policy

    lines = [
        "# With no [[sections]], runs start from the live track.",
        "years = 10",
        "replications = 40",
        *toml_assignments(top_level),
    ]
    for heading, table in tables.items():
        lines += ["", f"[{heading}]", *toml_assignments(table)]
    lines += ["", "# Add rivals here, as further [policies.NAME] tables.", ""]
    return "\n".join(lines)
