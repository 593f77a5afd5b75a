"""Stored scenarios. Saving never overwrites: it adds a version."""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field
from sqlalchemy import Connection, Select, func, insert, select

from permway.errors import quoted
from permway.files.toml_text import assignments, inline
from permway.live.event import checked
from permway.live.policy import LivePolicy
from permway.scenario.fields import Name
from permway.scenario.load import Scenario, ready, scenario_in
from permway.scenario.register import completed
from permway.scenario.track_spec import SectionSpec
from permway.validation import Spec
from permway_service.store import access
from permway_service.store.access import Actor, MissingError
from permway_service.store.schema import scenarios

MOST_BYTES = 4 * 2**20
Version = Annotated[int, Field(ge=1, le=2**31 - 1)]


def _addressable(name: str) -> str:
    if "/" in name or not name.strip(".") or name != name.strip():
        raise ValueError(
            "it goes in addresses, so use no slash, no space at either end, and more than dots",
        )
    return name


Handle = Annotated[Name, AfterValidator(_addressable)]


class _Named(Spec):
    name: Handle


class StoredScenario(NamedTuple):
    name: str
    version: int
    saved: str
    actor: str
    toml: str

    def read(self) -> Scenario:
        return scenario_in(self.toml, self.name)

    def entry(self) -> dict[str, Any]:
        return {"name": self.name, "version": self.version, "saved": self.saved, "by": self.actor}


def examine(name: str, toml: str) -> Scenario:
    """Refuse now whatever a run would."""
    scenario = scenario_in(toml, checked(_Named, {"name": name}).name)
    if scenario.spec.search:
        examine_search(scenario)
    return replace(scenario, notes=_tried(scenario).notes)


def examine_search(scenario: Scenario) -> None:
    from permway.studies.search import optimisation

    optimisation.examine(_tried(scenario))


def _tried(scenario: Scenario) -> Scenario:
    """One with no sections is tried on a made-up one, in place of the live track."""
    if scenario.spec.sections:
        return ready(scenario)
    figures: dict[str, Any] = {
        "sleepers_per_km": 1500.0,
        "sleeper_age_years": [0.0, 0.0],
        "rail_age_years": 0.0,
    }
    trial = SectionSpec(
        section="live track",
        length_km=1.0,
        tonnage_mgt=0.0,
        annual_mgt=1.0,
        speed_kmh=100.0,
        **figures,
    )
    spec = scenario.spec.model_copy(
        update={"sections": completed([trial], scenario.spec.section_defaults)},
    )
    return ready(Scenario(spec, scenario.source, scenario.folder))


def save(connection: Connection, actor: Actor, name: str, toml: str) -> tuple[StoredScenario, bool]:
    """Store a scenario that has been examined. Says whether it is a new version, or the same as the latest."""
    latest = _latest(connection, name)
    if latest and latest.toml == toml:
        return latest, False
    stored = StoredScenario(
        name,
        latest.version + 1 if latest else 1,
        access.now(),
        actor.name,
        toml,
    )
    connection.execute(insert(scenarios), stored._asdict())
    access.record(connection, actor, "scenario.saved", {"name": name, "version": stored.version})
    return stored, True


def _latest(connection: Connection, name: str, version: int | None = None) -> StoredScenario | None:
    query = select(scenarios).filter_by(name=name, **({"version": version} if version else {}))
    row = connection.execute(query.order_by(scenarios.c.version.desc()).limit(1)).mappings().first()
    return StoredScenario(**row) if row else None


def find(connection: Connection, name: str, version: int | None = None) -> StoredScenario:
    """By default the latest version."""
    stored = None if "\0" in name else _latest(connection, name, version)
    if stored is None:
        which = f"version {version} of " if version else ""
        raise MissingError(
            f"there is no {which}scenario {quoted(name)}; store it first, or check the name",
        )
    return stored


def listing(*, latest_only: bool) -> Select[Any]:
    """Rows for `Stored`, without their text."""
    query = select(*scenarios.c["name", "version", "saved", "actor"])
    other = scenarios.alias()
    newest = (
        select(func.max(other.c.version)).where(other.c.name == scenarios.c.name).scalar_subquery()
    )
    return query.where(scenarios.c.version == newest) if latest_only else query


def scenario_entry(row: Any) -> dict[str, Any]:
    return StoredScenario(row.name, row.version, row.saved, row.actor, "").entry()


def starter(live: LivePolicy) -> str:
    """A scenario to edit, with the live policy and its models, and no sections."""
    keys = live.spec.model_dump(mode="json", exclude_defaults=True, exclude={"name"})
    tables = {inline(name): policy for name, policy in keys.pop("policies").items()}
    lines = [
        "# With no [[sections]], runs start from the live track.",
        "years = 10",
        "replications = 40",
    ]
    lines += assignments({key: value for key, value in keys.items() if not isinstance(value, dict)})
    headed = {key: value for key, value in keys.items() if isinstance(value, dict)}
    for heading, table in (
        headed | {f"policies.{name}": policy for name, policy in tables.items()}
    ).items():
        lines += ["", f"[{heading}]", *assignments(table)]
    return "\n".join([*lines, "", "# Add rivals here, as further [policies.NAME] tables.", ""])
