"""The log, what is worked out from it, and the service's own tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_GUARDED = (
    ("events", "UPDATE"),
    ("events", "DELETE"),
    ("policies", "UPDATE"),
    ("policies", "DELETE"),
    ("decisions", "UPDATE OF number, event, section, digest, answer"),
    ("decisions", "DELETE"),
    ("audit", "UPDATE"),
    ("audit", "DELETE"),
)


def upgrade() -> None:
    _create_tables()
    refusal = "'this record is append-only'"
    action = f"BEGIN SELECT RAISE(ABORT, {refusal}); END"
    if op.get_bind().dialect.name == "postgresql":
        body = f"BEGIN RAISE EXCEPTION {refusal}; END"
        op.execute(
            f"CREATE FUNCTION permway_refuse() RETURNS trigger LANGUAGE plpgsql AS $$ {body} $$",
        )
        action = "EXECUTE FUNCTION permway_refuse()"
    for table, change in _GUARDED:
        name = f"{table}_no_{change.split()[0].lower()}"
        op.execute(f"CREATE TRIGGER {name} BEFORE {change} ON {table} FOR EACH ROW {action}")


def _create_tables() -> None:
    amending = sa.text("target IS NOT NULL")
    op.create_table(
        "events",
        sa.Column("position", _SERIAL, primary_key=True, autoincrement=False),
        sa.Column("identity", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("section", sa.Text, nullable=False),
        sa.Column("time_us", sa.BigInteger, nullable=False),
        sa.Column("policy", sa.Text, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("received", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("target", sa.BigInteger),
        sa.Column("filled", sa.Text),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_index(
        "events_amending",
        "events",
        ["section", "target"],
        sqlite_where=amending,
        postgresql_where=amending,
    )
    op.create_index("events_by_identity", "events", ["identity"], unique=True)
    op.create_index("events_by_time", "events", ["section", "time_us"])
    op.create_table(
        "policies",
        sa.Column("digest", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("position", sa.BigInteger, nullable=False),
        sa.Column("scenario", sa.Text, nullable=False),
    )
    op.create_table(
        "decisions",
        sa.Column("number", _SERIAL, primary_key=True, autoincrement=False),
        sa.Column("event", sa.BigInteger, nullable=False),
        sa.Column("section", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("superseded_by", sa.BigInteger),
        sa.Column("answer", sa.Text, nullable=False),
    )
    op.create_index("decisions_by_section", "decisions", ["section", "event"])
    op.create_table(
        "sections",
        sa.Column("name", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("tag", sa.Text, nullable=False),
        sa.Column("line", sa.Text, nullable=False),
        sa.Column("track", sa.Text, nullable=False),
        sa.Column("length_km", sa.Double, nullable=False),
        sa.Column("sleepers", sa.Integer, nullable=False),
        sa.Column("from_km", sa.Double),
        sa.Column("to_km", sa.Double),
        sa.Column("inspection_due", sa.BigInteger),
        sa.Column("rail_test_due", sa.BigInteger),
        sa.Column("substructure_failure_probability", sa.Double),
        sa.Column("tonnage_mgt", sa.Double, nullable=False),
        sa.Column("reliability", sa.Double, nullable=False),
        sa.Column("risk_class", sa.Text, nullable=False),
        sa.Column("failed_sleepers", sa.Integer, nullable=False),
        sa.Column("rail_defects", sa.Integer, nullable=False),
        sa.Column("unfinished_orders", sa.Integer, nullable=False),
    )
    op.create_index("sections_by_number", "sections", ["number"], unique=True)
    op.create_table(
        "states",
        sa.Column("section", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("state", sa.Text, nullable=False),
    )
    op.create_table(
        "ages",
        sa.Column("section", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("laid", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "snapshots",
        sa.Column("section", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("time_us", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("laid", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "work_orders",
        sa.Column("number", _SERIAL, primary_key=True, autoincrement=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("section", sa.Text, nullable=False),
        sa.Column("time_us", sa.BigInteger, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("urgency", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("void", sa.Boolean, nullable=False),
        sa.Column("due", sa.BigInteger),
        sa.Column("decision", sa.BigInteger, nullable=False),
        sa.Column("progress", sa.Text, nullable=False),
        sa.Column("record", sa.Text, nullable=False),
    )
    op.create_index("work_orders_by_due", "work_orders", ["status", "due"])
    op.create_index("work_orders_by_id", "work_orders", ["id"], unique=True)
    op.create_index("work_orders_by_time", "work_orders", ["section", "time_us"])
    op.create_table(
        "alerts",
        sa.Column("kind", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("subject", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("due", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("raised", sa.Text, nullable=False),
    )
    op.create_table(
        "tokens",
        sa.Column("number", _SERIAL, primary_key=True, autoincrement=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("hash", sa.Text, nullable=False),
        sa.Column("created", sa.Text, nullable=False),
        sa.Column("revoked", sa.Text),
    )
    op.create_index("tokens_by_hash", "tokens", ["hash"], unique=True)
    op.create_table(
        "webhooks",
        sa.Column("number", _SERIAL, primary_key=True, autoincrement=True),
        sa.Column("url", sa.Text, nullable=False),
        sa.Column("types", sa.Text, nullable=False),
        sa.Column("secret", sa.Text, nullable=False),
        sa.Column("created", sa.Text, nullable=False),
        sa.Column("active", sa.Boolean, nullable=False),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("next_try", sa.Double, nullable=False),
    )
    op.create_table(
        "outbox",
        sa.Column("number", _SERIAL, primary_key=True, autoincrement=True),
        sa.Column("webhook", sa.BigInteger, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("next_try", sa.Double, nullable=False),
        sa.Column("result", sa.Text, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_index("outbox_by_status", "outbox", ["webhook", "status", "next_try"])
    op.create_table(
        "rejected",
        sa.Column("number", _SERIAL, primary_key=True, autoincrement=True),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("received", sa.Text, nullable=False),
        sa.Column("topic", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("size", sa.BigInteger, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
    op.create_index("rejected_by_digest", "rejected", ["digest"], unique=True)
    op.create_table(
        "audit",
        sa.Column("number", _SERIAL, primary_key=True, autoincrement=True),
        sa.Column("time", sa.Text, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("detail", sa.Text, nullable=False),
    )
