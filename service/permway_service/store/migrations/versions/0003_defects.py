"""Defects, restrictions, concerns, uploads, and a register that can change.

Every section is marked stale. `intake/upgrading.py` then works out its defects from the log.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _extend_tables()
    _create_defect_tables()
    _create_service_tables()
    sections = sa.table("sections", sa.column("stale"))
    op.execute(sections.update().values(stale=sa.true()))
    op.execute("DELETE FROM snapshots")
    op.execute("INSERT INTO settings SELECT 'upgrading', '0002' FROM events WHERE position = 1")


def _key(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _counter() -> sa.Column[Any]:
    return sa.Column("number", _SERIAL, primary_key=True, autoincrement=True)


def _needed(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def _flag(name: str) -> sa.Column[Any]:
    return sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false())


def _extend_tables() -> None:
    op.add_column("decisions", sa.Column("restated", sa.Text))
    for name in ("retired", "stranded", "stale"):
        op.add_column("sections", _flag(name))
    op.add_column("sections", sa.Column("not_judged", sa.Text))
    op.add_column("sections", sa.Column("policy", sa.Text))
    op.add_column("sections", sa.Column("wakes_us", sa.BigInteger))
    op.add_column("work_orders", _flag("ahead"))
    op.add_column("work_orders", sa.Column("tightens_at", sa.BigInteger))
    epoch = sa.Column("epoch", sa.BigInteger, nullable=False, server_default="0")
    op.add_column("work_orders", epoch)


def _create_defect_tables() -> None:
    op.create_table("layout_changes", _key("section", sa.Text), _key("position", sa.BigInteger))
    op.create_index("layout_changes_by_position", "layout_changes", ["position"])
    op.create_table(
        "defects",
        _counter(),
        *_needed(sa.Text, "id", "section", "status", "asset", "kind"),
        *_needed(sa.BigInteger, "epoch", "time_us"),
        *_needed(sa.Boolean, "judged", "needs_work"),
        *_needed(sa.Text, "record"),
    )
    op.create_table(
        "restrictions",
        _counter(),
        *_needed(sa.Text, "id", "section", "status"),
        *_needed(sa.BigInteger, "epoch", "time_us"),
        *_optional(sa.Double, "speed_kmh", "tightens_to_kmh"),
        *_optional(sa.BigInteger, "tightens_at", "announce_at"),
        *_needed(sa.Text, "record"),
    )
    for table in ("defects", "restrictions"):
        op.create_index(f"{table}_by_id", table, ["id"], unique=True)
        op.create_index(f"{table}_by_time", table, ["section", "time_us"])
        op.create_index(f"{table}_by_status", table, ["status"])
    op.create_index("restrictions_to_announce", "restrictions", ["announce_at"])


def _create_service_tables() -> None:
    op.create_table(
        "concerns",
        _counter(),
        *_needed(sa.Text, "id", "kind", "status", "raised", "words", "detail"),
        *_optional(sa.Text, "section", "defect", "closed", "closed_by", "note"),
        *_optional(sa.BigInteger, "event"),
    )
    op.create_index("concerns_by_id", "concerns", ["id"], unique=True)
    for column in ("status", "defect", "event"):
        op.create_index(f"concerns_by_{column}", "concerns", [column])
    op.create_table(
        "uploads",
        _counter(),
        *_needed(sa.Text, "name", "sha256", "actor", "role", "received", "status", "summary"),
        *_needed(sa.Double, "touched"),
        *_optional(sa.Text, "withdrawal"),
    )
    op.create_table(
        "upload_events",
        _key("upload", sa.BigInteger),
        _key("part", sa.Integer),
        *_needed(sa.Text, "event_id", "section"),
        *_optional(sa.Text, "body"),
    )
    op.create_index("upload_events_by_id", "upload_events", ["event_id"])
    op.create_table("settings", _key("name", sa.Text), *_needed(sa.Text, "value"))
