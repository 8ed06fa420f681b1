"""The schema. A change here needs a migration; a test compares the two."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa


class UtcTime(sa.TypeDecorator[datetime]):
    """Aware times in UTC, although SQLite keeps no zone."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


# SQLite numbers rows by itself only in a column declared INTEGER, which holds 64 bits there.
_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_JSON = sa.JSON(none_as_null=True)

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def _required(name: str, kind: Any, default: Any = None) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, default=default)


def _owner(name: str, table: str, **options: Any) -> sa.Column[int]:
    key = sa.ForeignKey(f"{table}.id", ondelete="CASCADE")
    return sa.Column(name, _ID, key, nullable=False, **options)


def _gap_columns() -> list[sa.Column[Any]]:
    texts = (sa.Column(name, sa.Text) for name in ("gap_reason", "gap_detail"))
    return [sa.Column("gap_began_at", UtcTime), *texts]


def _partial_index(name: str, where: sa.TextClause, *columns: str) -> sa.Index:
    return sa.Index(name, *columns, sqlite_where=where, postgresql_where=where)


# Literals, or no planner uses the partial indices.
IS_DELETED = sa.text("deleted")
IS_PENDING = sa.text("state = 'pending'")

campaigns = sa.Table(
    "campaigns",
    metadata,
    sa.Column("id", _ID, primary_key=True),
    _required("state", sa.Text),
    _required("source", _JSON),
    _required("metadata", _JSON),
    _required("duration_s", sa.Double),
    _required("resume", sa.Boolean),
    _required("created_at", UtcTime),
    sa.Column("stopped_at", UtcTime),
    sa.Column("began_with", _ID),  # The id that its request was answered with
    *_gap_columns(),  # The gap since its latest acquisition
    sqlite_autoincrement=True,
)

recipes = sa.Table(
    "recipes",
    metadata,
    sa.Column("id", _ID, primary_key=True),
    _owner("campaign_id", "campaigns"),
    _required("requested", _JSON),
    sa.Column("grid", _JSON),
    _required("active", sa.Boolean, True),
    sa.Column("backlog_from", _ID),
    sqlite_autoincrement=True,
)

acquisitions = sa.Table(
    "acquisitions",
    metadata,
    sa.Column("id", _ID, primary_key=True),
    _required("state", sa.Text),
    _required("source", _JSON),
    _required("settings", _JSON),
    _required("metadata", _JSON),
    _required("raw_name", sa.Text),
    _required("created_at", UtcTime),
    sa.Column("started_at", UtcTime),
    sa.Column("ended_at", UtcTime),
    sa.Column("duration_s", sa.Double),
    _required("repeat", sa.Boolean, False),
    sa.Column("stop_reason", sa.Text),
    sa.Column("error", sa.Text),
    sa.Column("record_type", sa.Text),
    sa.Column("resolution_s", sa.Double),
    _required("records", sa.BigInteger, 0),
    _required("syncs", sa.BigInteger, 0),
    _required("recorded_s", sa.Double, 0.0),
    _required("raw_bytes", sa.BigInteger, 0),
    _required("photons", _JSON, dict),
    _required("rates", _JSON, dict),
    _required("faults", _JSON, list),
    _required("gaps", _JSON, list),
    _required("warnings", _JSON, list),
    sa.Column("tally", _JSON),
    _required("deleted", sa.Boolean, False),
    sa.Column("campaign_id", _ID, sa.ForeignKey("campaigns.id"), index=True),
    sa.Column("recorded_until", UtcTime),
    sa.Column("raw_deleted_at", UtcTime),
    *_gap_columns(),  # The gap in its campaign that it ended
    sa.Index(None, "state"),
    _partial_index("ix_acquisitions_deleted", IS_DELETED, "id"),
    sqlite_autoincrement=True,
)

calibrations = sa.Table(
    "calibrations",
    metadata,
    sa.Column("id", _ID, primary_key=True),
    sa.Column("acquisition_id", _ID, sa.ForeignKey("acquisitions.id", ondelete="SET NULL")),
    _required("channel", sa.Integer),
    _required("created_at", UtcTime),
    _required("software_version", sa.Text),
    _required("deadtime_s", sa.Double),
    _required("deadtime_uncertainty_s", sa.Double),
    sa.Column("afterpulse_probability", sa.Double),
    _required("result", _JSON),
    sqlite_autoincrement=True,
)

analyses = sa.Table(
    "analyses",
    metadata,
    sa.Column("id", _ID, primary_key=True),
    _owner("acquisition_id", "acquisitions", index=True),
    _required("state", sa.Text),
    _required("created_at", UtcTime),
    _required("software_version", sa.Text),
    _required("requested", _JSON),
    sa.Column("recipe", _JSON),
    sa.Column("bins", sa.Integer),
    _required("warnings", _JSON, dict),
    sa.Column("error", sa.Text),
    _required("histograms_complete", sa.Boolean, False),
    _required("records_read", sa.BigInteger, 0),
    _required("profiles_total", sa.BigInteger, 0),
    _required("profiles_fitted", sa.BigInteger, 0),
    _required("profiles_failed", sa.BigInteger, 0),
    _required("stored_bytes", sa.BigInteger, 0),
    _required("deleted", sa.Boolean, False),
    sa.Column("recipe_id", _ID, sa.ForeignKey("recipes.id"), index=True),
    sa.Index(None, "state"),
    _partial_index("ix_analyses_deleted", IS_DELETED, "id"),
    sqlite_autoincrement=True,
)

checkpoints = sa.Table(
    "checkpoints",
    metadata,
    _owner("analysis_id", "analyses", primary_key=True),
    _required("data", sa.LargeBinary),
)

profiles = sa.Table(
    "profiles",
    metadata,
    sa.Column("id", _ID, primary_key=True),
    _owner("analysis_id", "analyses"),
    _required("profile_index", sa.BigInteger),
    _required("state", sa.Text),
    _required("time", UtcTime),
    _required("duration_s", sa.Double),
    _required("first_shot", sa.BigInteger),
    _required("shots", sa.BigInteger),
    _required("photons", sa.BigInteger),
    _required("photons_per_shot", sa.Double),
    _required("active_fraction", sa.Double),
    _required("close_pairs", sa.BigInteger),
    _required("quality_flag", sa.Integer),
    _required("flagged_bins", sa.Integer),
    sa.Column("peak_flux_hz", sa.Double),
    sa.Column("peak_range_m", sa.Double),
    sa.Column("background_hz", sa.Double),
    sa.Column("complexity", sa.Integer),
    sa.Column("loss", sa.Double),
    sa.Column("validation_loss", sa.Double),
    sa.Column("goodness_of_fit", sa.Double),
    sa.Column("software_version", sa.Text),
    sa.Column("error", sa.Text),
    sa.Index(None, "analysis_id", "profile_index", unique=True),
    sa.Index(None, "analysis_id", "time"),
    _partial_index("ix_profiles_pending", IS_PENDING, "analysis_id", "profile_index"),
    sqlite_autoincrement=True,
)

# Arrays lie apart from the scalars, which keeps scans of the scalars short. `workings` is the
# rest of a pending histogram's blob: what only its fit reads.
histograms, fits, workings = (
    sa.Table(
        name,
        metadata,
        _owner("profile_id", "profiles", primary_key=True),
        _required("data", sa.LargeBinary),
    )
    for name in ("histograms", "fits", "workings")
)
