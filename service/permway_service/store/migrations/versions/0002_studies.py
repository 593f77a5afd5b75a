"""Stored scenarios, schedules and runs, and the dashboard's sign-ins."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "scenarios",
        sa.Column("name", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("version", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("saved", sa.Text, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("toml", sa.Text, nullable=False),
    )
    op.create_table(
        "schedules",
        sa.Column("number", _SERIAL, primary_key=True, autoincrement=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("created", sa.Text, nullable=False),
        sa.Column("settings", sa.Text, nullable=False),
        sa.Column("next_slot", sa.BigInteger),
    )
    op.create_table(
        "runs",
        sa.Column("number", _SERIAL, primary_key=True, autoincrement=True),
        sa.Column("schedule", sa.BigInteger, nullable=False),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("slot_us", sa.BigInteger, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("owner", sa.Text),
        sa.Column("lease_until", sa.Double),
        sa.Column("started", sa.Text),
        sa.Column("finished", sa.Text),
        sa.Column("error", sa.Text),
        sa.Column("scenario", sa.Text),
        sa.Column("version", sa.Integer),
        sa.Column("position", sa.BigInteger),
        sa.Column("as_of", sa.BigInteger),
        sa.Column("summary", sa.Text),
    )
    op.create_index("runs_by_slot", "runs", ["schedule", "cause", "slot_us"], unique=True)
    op.create_index("runs_by_status", "runs", ["status", "schedule"])
    op.create_table(
        "run_files",
        sa.Column("run", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("name", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("packed", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "forecasts",
        sa.Column("section", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("run", sa.BigInteger, nullable=False),
        sa.Column("figures", sa.Text, nullable=False),
    )
    op.create_table(
        "sessions",
        sa.Column("hash", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("token_hash", sa.Text, nullable=False),
        sa.Column("expires", sa.Double, nullable=False),
    )
    op.add_column(
        "work_orders",
        sa.Column("restricts", sa.Boolean, nullable=False, server_default=sa.false()),
    )
    orders = sa.table(
        "work_orders",
        sa.column("restricts"),
        sa.column("record", sa.Text),
        sa.column("progress", sa.Text),
    )
    restricted = '"speed_restriction":{'
    lifted = '"speed_restriction":null'
    as_issued = orders.c.record.contains(restricted) & ~orders.c.progress.contains(lifted)
    op.execute(
        orders.update()
        .where(as_issued | orders.c.progress.contains(restricted))
        .values(restricts=sa.true()),
    )
