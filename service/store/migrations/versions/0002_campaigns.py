"""Campaigns with their recipes and gaps, and acquisitions that outlive their raw files."""

from datetime import UTC, timedelta
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "tauflux_0002"
down_revision = "tauflux_0001"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_TIME = sa.DateTime(timezone=True)
_LONGEST_PAUSE = timedelta(minutes=5)  # A series of 0.1.0 gave up after one.


def upgrade() -> None:
    op.create_table(
        "campaigns",
        sa.Column("id", _ID, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("source", sa.JSON(), nullable=False),
        sa.Column("metadata", sa.JSON(), nullable=False),
        sa.Column("duration_s", sa.Double(), nullable=False),
        sa.Column("resume", sa.Boolean(), nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("stopped_at", _TIME),
        sa.Column("began_with", _ID),
        sa.Column("gap_began_at", _TIME),
        sa.Column("gap_reason", sa.Text()),
        sa.Column("gap_detail", sa.Text()),
        sa.PrimaryKeyConstraint("id", name="pk_campaigns"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "recipes",
        sa.Column("id", _ID, nullable=False),
        sa.Column("campaign_id", _ID, nullable=False),
        sa.Column("requested", sa.JSON(), nullable=False),
        sa.Column("grid", sa.JSON()),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("backlog_from", _ID),
        sa.PrimaryKeyConstraint("id", name="pk_recipes"),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name="fk_recipes_campaign_id", ondelete="CASCADE"
        ),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "workings",
        sa.Column("profile_id", _ID, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("profile_id", name="pk_workings"),
        sa.ForeignKeyConstraint(
            ["profile_id"], ["profiles.id"], name="fk_workings_profile_id", ondelete="CASCADE"
        ),
    )
    _add_key("acquisitions", "campaign_id", "campaigns")
    _add_key("analyses", "recipe_id", "recipes")
    for name in ("recorded_until", "raw_deleted_at", "gap_began_at"):
        op.add_column("acquisitions", sa.Column(name, _TIME))
    for name in ("gap_reason", "gap_detail"):
        op.add_column("acquisitions", sa.Column(name, sa.Text()))
    op.create_index("ix_acquisitions_state", "acquisitions", ["state"])
    for table in ("acquisitions", "analyses"):
        deleted = sa.text("deleted")
        op.create_index(
            f"ix_{table}_deleted", table, ["id"], sqlite_where=deleted, postgresql_where=deleted
        )
    _Filler(op.get_bind()).fill()


def _add_key(table: str, column: str, target: str) -> None:
    # Alembic would copy an SQLite table and drop the old one, which deletes all that refers to it.
    kind = "INTEGER" if op.get_bind().dialect.name == "sqlite" else "BIGINT"
    op.execute(
        f"ALTER TABLE {table} ADD COLUMN {column} {kind} "
        f"CONSTRAINT fk_{table}_{column} REFERENCES {target} (id)"
    )
    op.create_index(f"ix_{table}_{column}", table, [column])


class _Filler:
    """Finds the repeating runs of 0.1.0, which stored no link between their acquisitions."""

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection
        schema = sa.MetaData()
        schema.reflect(connection, only=["acquisitions", "analyses", "campaigns", "recipes"])
        self._tables = schema.tables
        self._latest: dict[str, tuple[int, Any]] = {}  # By request: a campaign and its newest row
        self._recipes: dict[str, int] = {}

    def fill(self) -> None:
        table = self._tables["acquisitions"]
        for row in self._connection.execute(table.select().order_by(table.c.id)).all():
            until = row.ended_at
            if row.source.get("kind") == "import":
                until = row.started_at and row.started_at + timedelta(
                    seconds=min(row.recorded_s, 1e9)
                )
            values = {"recorded_until": until}
            if row.repeat and not row.deleted:
                values |= self._join_campaign(row)
            self._update("acquisitions", row.id, values)

    def _join_campaign(self, row: Any) -> dict[str, Any]:
        request = {"source": row.source, "metadata": row.metadata, "duration_s": row.duration_s}
        campaign_id, before = self._latest.get(repr(request), (0, None))
        gap = {}
        if (
            before is not None
            and before.stop_reason == "completed"
            and row.created_at.astimezone(UTC) - before.ended_at.astimezone(UTC) < _LONGEST_PAUSE
        ):
            gap = {"gap_began_at": before.ended_at, "gap_reason": "repeat"}
        else:
            first = {"state": "stopped", "resume": False, "created_at": row.created_at}
            campaign_id = self._insert("campaigns", request | first | {"began_with": row.id})
        self._update("campaigns", campaign_id, {"stopped_at": row.ended_at or row.created_at})
        self._latest[repr(request)] = campaign_id, row
        self._join_recipes(campaign_id, row.id)
        return {"campaign_id": campaign_id, **gap}

    def _join_recipes(self, campaign_id: int, acquisition_id: int) -> None:
        """Analyses share a recipe if they asked for the same and came to the same grid."""
        table, taken = self._tables["analyses"], set()
        query = table.select().filter_by(acquisition_id=acquisition_id, deleted=False)
        for row in self._connection.execute(query.order_by(table.c.id)).all():
            if row.recipe is None:
                continue
            grid = {"window_s": row.recipe["window_s"], "bin_s": row.recipe["bin_s"]}
            key = repr((campaign_id, row.requested, grid))
            if key not in self._recipes:
                values = {"requested": row.requested, "grid": grid, "active": False}
                self._recipes[key] = self._insert("recipes", {"campaign_id": campaign_id, **values})
            if key not in taken:
                taken.add(key)
                self._update("analyses", row.id, {"recipe_id": self._recipes[key]})

    def _insert(self, name: str, values: dict[str, Any]) -> int:
        table = self._tables[name]
        insert = table.insert().values(values).returning(table.c.id)
        new_id: int = self._connection.execute(insert).scalar_one()
        return new_id

    def _update(self, name: str, key: int, values: dict[str, Any]) -> None:
        self._connection.execute(self._tables[name].update().filter_by(id=key).values(values))
