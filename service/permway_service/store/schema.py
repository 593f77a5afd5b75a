"""Every table in the database, and what it is for.

The tables are in four groups: the permanent record, what is worked out from that record, scheduled
studies, and what the service needs in order to run. A change here needs a migration, and a test
checks that the migrations give exactly these tables.

Documents are stored as JSON text. A time whose name ends in `_us` is microseconds since 1970, any
other numeric time is seconds since 1970, and a time in a text column is an ISO 8601 timestamp. A
"position" is an event's number in the log, counted from 1.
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

# SQLite uses a primary key as the row's own id only if its type is exactly INTEGER.
_ROW_NUMBER = BigInteger().with_variant(Integer(), "sqlite")


def _key(name: str, column_type: Any) -> Column[Any]:
    """Return a primary key, or a part of one, whose value we supply."""
    return Column(name, column_type, primary_key=True, autoincrement=False)


def _counter(name: str) -> Column[Any]:
    """Return a primary key that the database numbers by itself, in the order of insertion."""
    return Column(name, _ROW_NUMBER, primary_key=True, autoincrement=True)


def _required(name: str, column_type: Any) -> Column[Any]:
    return Column(name, column_type, nullable=False)


def _optional(name: str, column_type: Any) -> Column[Any]:
    return Column(name, column_type)


def _flag(name: str) -> Column[Any]:
    """Return a Boolean column that is false unless it is set."""
    return Column(name, Boolean, nullable=False, server_default=false())


# ---- The permanent record ----
# Triggers refuse to change or remove an event or a policy, or to remove or reword a decision.

_IS_AMENDMENT = text("target IS NOT NULL")

# The log: every event that the service has accepted, in the order of arrival. See `log.py`, whose
# `Entry` has these columns in this order, and describes each of them.
events = Table(
    "events",
    metadata,
    _key("position", _ROW_NUMBER),
    _required("identity", Text),
    _required("kind", Text),
    _required("section", Text),
    _required("time_us", BigInteger),
    _required("policy", Text),
    _required("actor", Text),
    _required("received", Text),
    _required("digest", Text),
    _optional("target", BigInteger),
    _optional("filled", Text),
    _required("body", Text),
    Index("events_by_identity", "identity", unique=True),
    Index("events_by_time", "section", "time_us"),
    Index(
        "events_amending",
        "section",
        "target",
        sqlite_where=_IS_AMENDMENT,
        postgresql_where=_IS_AMENDMENT,
    ),
)

# Every maintenance policy that has been live, so that an old event can be judged again by its own.
policies = Table(
    "policies",
    metadata,
    _key("digest", Text),
    _required("position", BigInteger),  # of the event that first adopted it
    _required("scenario", Text),
)

# What the service decided about each event, and why. See `decisions.py`.
decisions = Table(
    "decisions",
    metadata,
    _key("number", _ROW_NUMBER),
    _required("event", BigInteger),  # the position of the event that it answers
    _required("section", Text),
    _required("digest", Text),  # the same for two decisions that say the same
    _optional("superseded_by", BigInteger),  # the number of the decision that replaced it
    _required("answer", Text),
    _optional("restated", Text),  # the digest of the same decision in the words of a later release
    Index("decisions_by_section", "section", "event"),
)

# Each event that changed the layout or the class of sections, once for each section that it
# involved. See `layouts.py`.
layout_changes = Table(
    "layout_changes",
    metadata,
    _key("section", Text),
    _key("position", BigInteger),
    Index("layout_changes_by_position", "position"),
)


# ---- Worked out from the log ----
# Where a table has `epoch` and `time_us`, they say where in its section's history a row began. An
# epoch (see `layouts.py`) is named by when it began, in microseconds, or by 0 if it is the first.

# A summary of each section of track, by which it is listed, ranked and found. See `sections.py`.
sections = Table(
    "sections",
    metadata,
    _key("name", Text),
    _required("number", BigInteger),  # its place in the list of sections
    _required("tag", Text),  # random, and new at each save, so that any change can be noticed
    _required("line", Text),
    _required("track", Text),
    _required("length_km", Double),
    _required("sleepers", Integer),
    _optional("from_km", Double),
    _optional("to_km", Double),
    _optional("inspection_due", BigInteger),
    _optional("rail_test_due", BigInteger),
    _optional("substructure_failure_probability", Double),
    _required("tonnage_mgt", Double),
    _required("reliability", Double),  # from 0 to 1, where 1 is best
    _required("risk_class", Text),  # reliable, plan or urgent, by its reliability
    _required("failed_sleepers", Integer),
    _required("rail_defects", Integer),
    _required("unfinished_orders", Integer),
    _flag("retired"),
    _flag("stranded"),  # it has open defects that no longer lie on it
    _flag("stale"),  # its orders, defects and restrictions must be worked out again from the log
    _optional("not_judged", Text),  # why the rule packs do not cover it, if they do not
    _optional("policy", Text),  # the policy under which its defects were last reviewed
    _optional("wakes_us", BigInteger),  # the time of its first event that is ahead of the clock
    Index("sections_by_number", "number", unique=True),
)

# All that is now known of each section, as lines of JSON, apart from the arrays in `ages`.
states = Table(
    "states",
    metadata,
    _key("section", Text),
    _required("state", Text),
)

# Each section's "lives": compressed arrays with a figure for every sleeper and rail element, such
# as when it was laid. They have their own table so that they are written only when they change.
ages = Table(
    "ages",
    metadata,
    _key("section", Text),
    _required("laid", LargeBinary),
)

# Earlier states of each section, so that a late event need not be replayed from the beginning.
snapshots = Table(
    "snapshots",
    metadata,
    _key("section", Text),
    _key("time_us", BigInteger),  # of the last event that it includes
    _required("state", Text),
    _required("laid", LargeBinary),
)

# Every work order, finished or not. `record` and `progress` hold all of it, and most of the other
# columns repeat a field for searching and sorting. See `orders.py`.
work_orders = Table(
    "work_orders",
    metadata,
    _key("number", _ROW_NUMBER),
    _required("id", Text),
    _required("section", Text),
    _required("time_us", BigInteger),
    _required("kind", Text),
    _required("urgency", Text),
    _required("status", Text),
    _required("void", Boolean),  # the history, as it is now known, would not have issued it
    _optional("due", BigInteger),
    _required("decision", BigInteger),  # the number of the decision that issued it
    _required("progress", Text),  # what has happened to it since it was issued
    _required("record", Text),  # the order as it was issued
    _flag("restricts"),  # it carries a speed restriction
    _flag("ahead"),  # it comes from an event that is dated ahead of the clock
    _optional("tightens_at", BigInteger),  # when the speed drops, if the work is not done by then
    Column("epoch", BigInteger, nullable=False, server_default="0"),
    Index("work_orders_by_id", "id", unique=True),
    Index("work_orders_by_time", "section", "time_us"),
    Index("work_orders_by_due", "status", "due"),
)

# Every defect that has been reported, open or closed. `record` holds all of it. See `defects.py`.
defects = Table(
    "defects",
    metadata,
    _counter("number"),
    _required("id", Text),
    _required("section", Text),
    _required("epoch", BigInteger),
    _required("time_us", BigInteger),
    _required("status", Text),
    _required("asset", Text),
    _required("kind", Text),
    _required("judged", Boolean),  # the rules in force cover it
    _required("needs_work", Boolean),  # it is bad enough for an order
    _required("record", Text),
    Index("defects_by_id", "id", unique=True),
    Index("defects_by_time", "section", "time_us"),
    Index("defects_by_status", "status"),
)

# Every speed restriction, in force or not. `record` holds all of it. See `restrictions.py`.
restrictions = Table(
    "restrictions",
    metadata,
    _counter("number"),
    _required("id", Text),
    _required("section", Text),
    _required("epoch", BigInteger),
    _required("time_us", BigInteger),
    _required("status", Text),
    _optional("speed_kmh", Double),
    _optional("tightens_at", BigInteger),  # the deadline at which its speed drops by itself
    _optional("tightens_to_kmh", Double),
    _optional("announce_at", BigInteger),  # a deadline whose passing is yet to be logged
    _required("record", Text),
    Index("restrictions_by_id", "id", unique=True),
    Index("restrictions_by_time", "section", "time_us"),
    Index("restrictions_by_status", "status"),
    Index("restrictions_to_announce", "announce_at"),
)

# The overdue work and inspections that have been announced, so that none is announced twice. See
# `overdue.py`.
alerts = Table(
    "alerts",
    metadata,
    _key("kind", Text),
    _key("subject", Text),  # the id of a work order, or the name of a section
    _key("due", BigInteger),
    _required("raised", Text),
)


# ---- Scheduled studies ----
# The `scheduling` package reads and writes these.

# Every version of each scenario that a user has stored.
scenarios = Table(
    "scenarios",
    metadata,
    _key("name", Text),
    _key("version", Integer),
    _required("saved", Text),
    _required("actor", Text),
    _required("toml", Text),
)

# When each stored scenario is to be run. A deleted schedule keeps its row, so that its runs keep
# their history.
schedules = Table(
    "schedules",
    metadata,
    _counter("number"),
    _required("name", Text),
    _required("state", Text),  # active, paused or deleted
    _required("created", Text),
    _required("settings", Text),
    _optional("next_slot", BigInteger),  # the first of its times for which no run is recorded yet
)

# Each run of a schedule, from when it is queued. `scenario`, `version`, `position` and `as_of` say
# exactly what it started from, so that it can be repeated.
runs = Table(
    "runs",
    metadata,
    _counter("number"),
    _required("schedule", BigInteger),
    _required("cause", Text),  # one of the schedule's times, a user's request, or a repeat
    _required("slot_us", BigInteger),  # when it was due
    _required("status", Text),
    _required("attempts", Integer),
    _required("progress", Double),
    _optional("owner", Text),  # the process that is working on it
    _optional("lease_until", Double),  # after this, another process may take it over
    _optional("started", Text),
    _optional("finished", Text),
    _optional("error", Text),
    _optional("scenario", Text),
    _optional("version", Integer),
    _optional("position", BigInteger),
    _optional("as_of", BigInteger),
    _optional("summary", Text),
    Index("runs_by_slot", "schedule", "cause", "slot_us", unique=True),
    Index("runs_by_status", "status", "schedule"),
)

# The report and the other files that each finished run made.
run_files = Table(
    "run_files",
    metadata,
    _key("run", BigInteger),
    _key("name", Text),
    _required("packed", LargeBinary),  # compressed with zlib
)

# Each section's figures from the latest run that started from the live track.
forecasts = Table(
    "forecasts",
    metadata,
    _key("section", Text),
    _required("run", BigInteger),
    _required("figures", Text),
)


# ---- Running the service ----

# What a person must look at, because it was ambiguous, unplaced or perhaps lost. See `concerns.py`.
concerns = Table(
    "concerns",
    metadata,
    _counter("number"),
    _required("id", Text),
    _required("kind", Text),
    _required("status", Text),
    _required("raised", Text),
    _required("words", Text),  # the message that the person reads
    _required("detail", Text),
    _optional("section", Text),
    _optional("defect", Text),
    _optional("event", BigInteger),  # a position in the log
    _optional("closed", Text),
    _optional("closed_by", Text),
    _optional("note", Text),
    Index("concerns_by_id", "id", unique=True),
    Index("concerns_by_status", "status"),
    Index("concerns_by_defect", "defect"),
    Index("concerns_by_event", "event"),
)

# Each table, such as a spreadsheet of defects, that a user has uploaded. See `uploads.py`.
uploads = Table(
    "uploads",
    metadata,
    _counter("number"),
    _required("name", Text),
    _required("sha256", Text),
    _required("actor", Text),
    _required("role", Text),
    _required("received", Text),
    _required("status", Text),
    _required("touched", Double),  # when it was last worked on, which shows if it was cut short
    _required("summary", Text),
    _optional("withdrawal", Text),  # who took it back, when and why
)

# The events that each upload made, so that it can be finished after a crash, or withdrawn.
upload_events = Table(
    "upload_events",
    metadata,
    _key("upload", BigInteger),
    _key("part", Integer),  # the event's place among those of its upload
    _required("event_id", Text),
    _required("section", Text),
    _optional("body", Text),  # kept only until the event is in the log
    Index("upload_events_by_id", "event_id"),
)

# Small named values that the service must remember between starts. See `settings.py`.
settings = Table(
    "settings",
    metadata,
    _key("name", Text),
    _required("value", Text),
)

# Sign-ins to the dashboard. See `sessions.py`.
sessions = Table(
    "sessions",
    metadata,
    _key("hash", Text),  # of the secret in the browser's cookie
    _required("token_hash", Text),
    _required("expires", Double),
)

# Who may use the service, and in what role. Only a token's hash is stored. See `access.py`.
tokens = Table(
    "tokens",
    metadata,
    _counter("number"),
    _required("name", Text),
    _required("role", Text),
    _required("hash", Text),
    _required("created", Text),
    _optional("revoked", Text),
    Index("tokens_by_hash", "hash", unique=True),
)

# The addresses of other systems that have asked to be told of changes. See `outbox.py`.
webhooks = Table(
    "webhooks",
    metadata,
    _counter("number"),
    _required("url", Text),
    _required("types", Text),  # the types of message that it wants
    _required("secret", Text),  # with which its messages are signed
    _required("created", Text),
    _required("active", Boolean),  # false once it has been removed
    _required("failures", Integer),  # in a row
    _required("next_try", Double),  # nothing is sent to it before this time
)

# The messages for those webhooks, with one row for each message to each webhook.
outbox = Table(
    "outbox",
    metadata,
    _counter("number"),
    _required("webhook", BigInteger),
    _required("id", Text),
    _required("status", Text),  # waiting, delivered or failed
    _required("attempts", Integer),
    _required("next_try", Double),
    _required("result", Text),  # of the latest attempt
    _required("body", Text),
    Index("outbox_by_status", "webhook", "status", "next_try"),
)

# Messages from the MQTT broker that were refused. They are kept because their sender gets no reply.
rejected = Table(
    "rejected",
    metadata,
    _counter("number"),
    _required("digest", Text),
    _required("received", Text),
    _required("topic", Text),
    _required("reason", Text),
    _required("size", BigInteger),  # in bytes, before a long payload was cut short
    _required("payload", LargeBinary),
    Index("rejected_by_digest", "digest", unique=True),
)

# Who did each thing that is not an event, such as adding a token. Triggers refuse any change.
audit = Table(
    "audit",
    metadata,
    _counter("number"),
    _required("time", Text),
    _required("actor", Text),
    _required("action", Text),
    _required("detail", Text),
)
