"""The tables as they stand today. A change here needs a migration, and a test holds the two together.

Documents are JSON text. Times named `_us` are microseconds since 1970, and other numeric times are seconds.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
    text,
)

metadata = MetaData()
Serial = BigInteger().with_variant(Integer(), "sqlite")


def _key(name: str, kind: Any = Text, *, counted: bool = False) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=counted)


def _needed(**kinds: Any) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name, kind in kinds.items()]


def _flags(*names: str) -> list[Column[Any]]:
    return [Column(name, Boolean, nullable=False, server_default=false()) for name in names]


def _optional(**kinds: Any) -> list[Column[Any]]:
    return [Column(name, kind) for name, kind in kinds.items()]


# The truth. Triggers refuse any change to an event, and the removal of a decision.

_AMENDMENT = text("target IS NOT NULL")
events = Table(
    "events",
    metadata,
    _key("position", Serial),
    *_needed(
        identity=Text,
        kind=Text,
        section=Text,
        time_us=BigInteger,
        policy=Text,
        actor=Text,
        received=Text,
    ),
    *_needed(digest=Text),
    *_optional(
        target=BigInteger,
        filled=Text,
    ),  # the event that it amends; the data that its work order supplied
    *_needed(body=Text),
    Index("events_by_identity", "identity", unique=True),
    Index("events_by_time", "section", "time_us"),
    Index(
        "events_amending",
        "section",
        "target",
        sqlite_where=_AMENDMENT,
        postgresql_where=_AMENDMENT,
    ),
)
policies = Table("policies", metadata, _key("digest"), *_needed(position=BigInteger, scenario=Text))
decisions = Table(
    "decisions",
    metadata,
    _key("number", Serial),
    *_needed(event=BigInteger, section=Text, digest=Text),
    *_optional(superseded_by=BigInteger),
    *_needed(answer=Text),
    *_optional(restated=Text),  # the digest of the same decision in the words of a later release
    Index("decisions_by_section", "section", "event"),
)
# Each event that changed where sections lie, once for each section that it involved.
layout_changes = Table(
    "layout_changes",
    metadata,
    _key("section"),
    _key("position", BigInteger),
    Index("layout_changes_by_position", "position"),
)

# Worked out from the log.

sections = Table(
    "sections",
    metadata,
    _key("name"),
    *_needed(
        number=BigInteger,
        tag=Text,
        line=Text,
        track=Text,
        length_km=Double,
        sleepers=Integer,
    ),
    *_optional(from_km=Double, to_km=Double, inspection_due=BigInteger, rail_test_due=BigInteger),
    *_optional(substructure_failure_probability=Double),
    *_needed(tonnage_mgt=Double, reliability=Double, risk_class=Text),
    *_needed(failed_sleepers=Integer, rail_defects=Integer, unfinished_orders=Integer),
    *_flags("retired"),
    *_flags("stranded"),  # it has open defects that no longer lie on it
    *_flags("stale"),  # its orders, defects and restrictions must be worked out again from the log
    *_optional(not_judged=Text),
    *_optional(policy=Text),  # the policy under which its defects were last reviewed
    *_optional(wakes_us=BigInteger),  # the time of its first event that is dated ahead of the clock
    Index("sections_by_number", "number", unique=True),
)
states = Table("states", metadata, _key("section"), *_needed(state=Text))
ages = Table("ages", metadata, _key("section"), *_needed(laid=LargeBinary))
snapshots = Table(
    "snapshots",
    metadata,
    _key("section"),
    _key("time_us", BigInteger),
    *_needed(state=Text, laid=LargeBinary),
)
work_orders = Table(
    "work_orders",
    metadata,
    _key("number", Serial),
    *_needed(
        id=Text,
        section=Text,
        time_us=BigInteger,
        kind=Text,
        urgency=Text,
        status=Text,
        void=Boolean,
    ),
    *_optional(due=BigInteger),
    *_needed(decision=BigInteger, progress=Text, record=Text),
    *_flags("restricts", "ahead"),
    *_optional(tightens_at=BigInteger),
    Column("epoch", BigInteger, nullable=False, server_default="0"),
    Index("work_orders_by_id", "id", unique=True),
    Index("work_orders_by_time", "section", "time_us"),
    Index("work_orders_by_due", "status", "due"),
)
defects = Table(
    "defects",
    metadata,
    _key("number", Serial, counted=True),
    *_needed(id=Text, section=Text, epoch=BigInteger, time_us=BigInteger, status=Text),
    *_needed(asset=Text, kind=Text, judged=Boolean, needs_work=Boolean, record=Text),
    Index("defects_by_id", "id", unique=True),
    Index("defects_by_time", "section", "time_us"),
    Index("defects_by_status", "status"),
)
restrictions = Table(
    "restrictions",
    metadata,
    _key("number", Serial, counted=True),
    *_needed(id=Text, section=Text, epoch=BigInteger, time_us=BigInteger, status=Text),
    *_optional(speed_kmh=Double, tightens_at=BigInteger, tightens_to_kmh=Double),
    *_optional(announce_at=BigInteger),  # a deadline whose passing is yet to be logged
    *_needed(record=Text),
    Index("restrictions_by_id", "id", unique=True),
    Index("restrictions_by_time", "section", "time_us"),
    Index("restrictions_by_status", "status"),
    Index("restrictions_to_announce", "announce_at"),
)
alerts = Table(
    "alerts",
    metadata,
    _key("kind"),
    _key("subject"),
    _key("due", BigInteger),
    *_needed(raised=Text),
)

# Studies. A deleted schedule keeps its row, so that its runs keep their history.

scenarios = Table(
    "scenarios",
    metadata,
    _key("name"),
    _key("version", Integer),
    *_needed(saved=Text, actor=Text, toml=Text),
)
schedules = Table(
    "schedules",
    metadata,
    _key("number", Serial, counted=True),
    *_needed(name=Text, state=Text, created=Text, settings=Text),
    *_optional(next_slot=BigInteger),
)
runs = Table(
    "runs",
    metadata,
    _key("number", Serial, counted=True),
    *_needed(
        schedule=BigInteger,
        cause=Text,
        slot_us=BigInteger,
        status=Text,
        attempts=Integer,
        progress=Double,
    ),
    *_optional(owner=Text, lease_until=Double, started=Text, finished=Text, error=Text),
    *_optional(scenario=Text, version=Integer, position=BigInteger, as_of=BigInteger, summary=Text),
    Index("runs_by_slot", "schedule", "cause", "slot_us", unique=True),
    Index("runs_by_status", "status", "schedule"),
)
run_files = Table(
    "run_files",
    metadata,
    _key("run", BigInteger),
    _key("name"),
    *_needed(packed=LargeBinary),
)
forecasts = Table("forecasts", metadata, _key("section"), *_needed(run=BigInteger, figures=Text))

# Running the service.

concerns = Table(
    "concerns",
    metadata,
    _key("number", Serial, counted=True),
    *_needed(id=Text, kind=Text, status=Text, raised=Text, words=Text, detail=Text),
    *_optional(section=Text, defect=Text, event=BigInteger, closed=Text, closed_by=Text, note=Text),
    Index("concerns_by_id", "id", unique=True),
    Index("concerns_by_status", "status"),
    Index("concerns_by_defect", "defect"),
    Index("concerns_by_event", "event"),
)
uploads = Table(
    "uploads",
    metadata,
    _key("number", Serial, counted=True),
    *_needed(name=Text, sha256=Text, actor=Text, role=Text, received=Text, status=Text),
    *_needed(touched=Double, summary=Text),
    *_optional(withdrawal=Text),
)
upload_events = Table(
    "upload_events",
    metadata,
    _key("upload", BigInteger),
    _key("part", Integer),
    *_needed(event_id=Text, section=Text),
    *_optional(body=Text),  # kept only until the event is in the log
    Index("upload_events_by_id", "event_id"),
)
settings = Table("settings", metadata, _key("name"), *_needed(value=Text))
sessions = Table("sessions", metadata, _key("hash"), *_needed(token_hash=Text, expires=Double))
tokens = Table(
    "tokens",
    metadata,
    _key("number", Serial, counted=True),
    *_needed(name=Text, role=Text, hash=Text, created=Text),
    *_optional(revoked=Text),
    Index("tokens_by_hash", "hash", unique=True),
)
webhooks = Table(
    "webhooks",
    metadata,
    _key("number", Serial, counted=True),
    *_needed(
        url=Text,
        types=Text,
        secret=Text,
        created=Text,
        active=Boolean,
        failures=Integer,
        next_try=Double,
    ),
)
outbox = Table(
    "outbox",
    metadata,
    _key("number", Serial, counted=True),
    *_needed(
        webhook=BigInteger,
        id=Text,
        status=Text,
        attempts=Integer,
        next_try=Double,
        result=Text,
        body=Text,
    ),
    Index("outbox_by_status", "webhook", "status", "next_try"),
)
rejected = Table(
    "rejected",
    metadata,
    _key("number", Serial, counted=True),
    *_needed(
        digest=Text,
        received=Text,
        topic=Text,
        reason=Text,
        size=BigInteger,
        payload=LargeBinary,
    ),
    Index("rejected_by_digest", "digest", unique=True),
)
audit = Table(
    "audit",
    metadata,
    _key("number", Serial, counted=True),
    *_needed(time=Text, actor=Text, action=Text, detail=Text),
)
