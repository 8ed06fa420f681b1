"""Taking an analysis up again, when its acquisition has gained files."""

import sqlalchemy as sa

from service.store.analyses import AnalysisState
from service.store.database import Database
from service.store.tables import analyses, checkpoints, fits, histograms, profiles


def reopen(database: Database, analysis_id: int, keep: int, resume: bool = False) -> None:
    """Set it running with its first `keep` profiles. One that was cancelled stays so.

    Its checkpoint goes unless it can `resume` from there, and with none kept its warnings go too.
    """
    this = (analyses.c.id == analysis_id) & (analyses.c.state != AnalysisState.CANCELLED)
    dropped = (profiles.c.analysis_id == analysis_id) & (profiles.c.profile_index >= keep)
    with database.write() as connection:
        analysis = connection.execute(analyses.select().where(this).with_for_update()).first()
        if analysis is None:
            return
        by_state = sa.select(profiles.c.state, sa.func.count()).where(dropped)
        states = dict(connection.execute(by_state.group_by(profiles.c.state)).tuples().all())
        size = 0
        for table in (histograms, fits):
            blobs = sa.select(sa.func.sum(sa.func.length(table.c.data))).join(profiles)
            size += connection.scalar(blobs.where(dropped)) or 0
        connection.execute(profiles.delete().where(dropped))
        if not (keep and resume):
            connection.execute(checkpoints.delete().filter_by(analysis_id=analysis_id))
        connection.execute(
            analyses.update()
            .where(this)
            .values(
                state=AnalysisState.RUNNING,
                error=None,
                histograms_complete=False,
                warnings=analysis.warnings if keep else {},
                profiles_total=analysis.profiles_total - sum(states.values()),
                profiles_fitted=analysis.profiles_fitted - states.get("fitted", 0),
                profiles_failed=analysis.profiles_failed - states.get("failed", 0),
                stored_bytes=max(analysis.stored_bytes - size, 0) if keep else 0,
            )
        )
