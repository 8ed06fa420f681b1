"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "tauflux_0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "acquisitions",
        sa.Column("id", _ID, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("source", sa.JSON(), nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("metadata", sa.JSON(), nullable=False),
        sa.Column("raw_name", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("ended_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("duration_s", sa.Double(), nullable=True),
        sa.Column("repeat", sa.Boolean(), nullable=False),
        sa.Column("stop_reason", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("record_type", sa.Text(), nullable=True),
        sa.Column("resolution_s", sa.Double(), nullable=True),
        sa.Column("records", sa.BigInteger(), nullable=False),
        sa.Column("syncs", sa.BigInteger(), nullable=False),
        sa.Column("recorded_s", sa.Double(), nullable=False),
        sa.Column("raw_bytes", sa.BigInteger(), nullable=False),
        sa.Column("photons", sa.JSON(), nullable=False),
        sa.Column("rates", sa.JSON(), nullable=False),
        sa.Column("faults", sa.JSON(), nullable=False),
        sa.Column("gaps", sa.JSON(), nullable=False),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("tally", sa.JSON(), nullable=True),
        sa.Column("deleted", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_acquisitions")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "analyses",
        sa.Column("id", _ID, nullable=False),
        sa.Column("acquisition_id", _ID, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("software_version", sa.Text(), nullable=False),
        sa.Column("requested", sa.JSON(), nullable=False),
        sa.Column("recipe", sa.JSON(), nullable=True),
        sa.Column("bins", sa.Integer(), nullable=True),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("histograms_complete", sa.Boolean(), nullable=False),
        sa.Column("records_read", sa.BigInteger(), nullable=False),
        sa.Column("profiles_total", sa.BigInteger(), nullable=False),
        sa.Column("profiles_fitted", sa.BigInteger(), nullable=False),
        sa.Column("profiles_failed", sa.BigInteger(), nullable=False),
        sa.Column("stored_bytes", sa.BigInteger(), nullable=False),
        sa.Column("deleted", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["acquisition_id"],
            ["acquisitions.id"],
            name=op.f("fk_analyses_acquisition_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_analyses")),
        sqlite_autoincrement=True,
    )
    op.create_index(
        op.f("ix_analyses_acquisition_id"), "analyses", ["acquisition_id"], unique=False
    )
    op.create_index(op.f("ix_analyses_state"), "analyses", ["state"], unique=False)
    op.create_table(
        "calibrations",
        sa.Column("id", _ID, nullable=False),
        sa.Column("acquisition_id", _ID, nullable=True),
        sa.Column("channel", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("software_version", sa.Text(), nullable=False),
        sa.Column("deadtime_s", sa.Double(), nullable=False),
        sa.Column("deadtime_uncertainty_s", sa.Double(), nullable=False),
        sa.Column("afterpulse_probability", sa.Double(), nullable=True),
        sa.Column("result", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["acquisition_id"],
            ["acquisitions.id"],
            name=op.f("fk_calibrations_acquisition_id"),
            ondelete="SET NULL",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_calibrations")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "checkpoints",
        sa.Column("analysis_id", _ID, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["analysis_id"],
            ["analyses.id"],
            name=op.f("fk_checkpoints_analysis_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("analysis_id", name=op.f("pk_checkpoints")),
    )
    op.create_table(
        "profiles",
        sa.Column("id", _ID, nullable=False),
        sa.Column("analysis_id", _ID, nullable=False),
        sa.Column("profile_index", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("duration_s", sa.Double(), nullable=False),
        sa.Column("first_shot", sa.BigInteger(), nullable=False),
        sa.Column("shots", sa.BigInteger(), nullable=False),
        sa.Column("photons", sa.BigInteger(), nullable=False),
        sa.Column("photons_per_shot", sa.Double(), nullable=False),
        sa.Column("active_fraction", sa.Double(), nullable=False),
        sa.Column("close_pairs", sa.BigInteger(), nullable=False),
        sa.Column("quality_flag", sa.Integer(), nullable=False),
        sa.Column("flagged_bins", sa.Integer(), nullable=False),
        sa.Column("peak_flux_hz", sa.Double(), nullable=True),
        sa.Column("peak_range_m", sa.Double(), nullable=True),
        sa.Column("background_hz", sa.Double(), nullable=True),
        sa.Column("complexity", sa.Integer(), nullable=True),
        sa.Column("loss", sa.Double(), nullable=True),
        sa.Column("validation_loss", sa.Double(), nullable=True),
        sa.Column("goodness_of_fit", sa.Double(), nullable=True),
        sa.Column("software_version", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["analysis_id"],
            ["analyses.id"],
            name=op.f("fk_profiles_analysis_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_profiles")),
        sqlite_autoincrement=True,
    )
    op.create_index(
        op.f("ix_profiles_analysis_id_profile_index"),
        "profiles",
        ["analysis_id", "profile_index"],
        unique=True,
    )
    op.create_index(
        op.f("ix_profiles_analysis_id_time"), "profiles", ["analysis_id", "time"], unique=False
    )
    op.create_index(
        "ix_profiles_pending",
        "profiles",
        ["analysis_id", "profile_index"],
        unique=False,
        sqlite_where=sa.text("state = 'pending'"),
        postgresql_where=sa.text("state = 'pending'"),
    )
    op.create_table(
        "fits",
        sa.Column("profile_id", _ID, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["profile_id"], ["profiles.id"], name=op.f("fk_fits_profile_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("profile_id", name=op.f("pk_fits")),
    )
    op.create_table(
        "histograms",
        sa.Column("profile_id", _ID, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["profile_id"],
            ["profiles.id"],
            name=op.f("fk_histograms_profile_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("profile_id", name=op.f("pk_histograms")),
    )
