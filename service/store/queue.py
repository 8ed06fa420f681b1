"""The store as a to-do list: histograms go in, pending ones come out, fits go back.

Every write can be repeated without harm, and moves the analysis's counters in the same
transaction, so a crash neither loses nor doubles a profile.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from processing.profiles import Quality
from service.analysis.encoding import encode_in_two
from service.analysis.profile import Profile, summarise
from service.analysis.recipe import Recipe
from service.store.analyses import IS_RUNNING, AnalysisState
from service.store.database import Database
from service.store.tables import (
    IS_PENDING,
    analyses,
    checkpoints,
    fits,
    histograms,
    profiles,
    workings,
)
from service.version import VERSION
from service.workers.task import Failed, Fitted, Outcome


@dataclass(frozen=True)
class Pending:
    id: int
    index: int
    histogram: bytes


_THIS_ANALYSIS = analyses.c.id == sa.bindparam("key")
_LOCK = sa.select(analyses).where(_THIS_ANALYSIS, IS_RUNNING).with_for_update()
_UPDATE_ANALYSIS = analyses.update().where(_THIS_ANALYSIS)
_UPDATE_PROFILE = profiles.update().where(profiles.c.id == sa.bindparam("key"))
_DROP_WORKINGS = workings.delete().where(
    workings.c.profile_id.in_(sa.bindparam("keys", expanding=True))
)
_STILL_PENDING = sa.select(profiles.c.id, profiles.c.state).where(
    profiles.c.id.in_(sa.bindparam("keys", expanding=True))
)
_NEW_IDS = (
    sa.select(profiles.c.id)
    .where(profiles.c.analysis_id == sa.bindparam("key"))
    .where(profiles.c.profile_index >= sa.bindparam("first"))
    .order_by(profiles.c.profile_index)
)
_PENDING = (
    sa.select(profiles.c.id, profiles.c.profile_index, histograms.c.data, workings.c.data)
    .select_from(profiles.join(histograms).outerjoin(workings))
    .where(profiles.c.analysis_id == sa.bindparam("key"), IS_PENDING)
    .where(profiles.c.profile_index > sa.bindparam("after"))
    .order_by(profiles.c.profile_index)
    .limit(sa.bindparam("most"))
)


class Queue:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(
        self,
        analysis_id: int,
        recipe: Recipe,
        batch: Sequence[Profile],
        records_read: int,
        checkpoint: bytes | None = None,
        last: bool = False,
        error: str | None = None,
    ) -> bool:
        """Store consecutive profiles, skipping those already there. False if it has ended.

        With an `error` that made this batch the last, it fails once all are fitted.
        """
        encoded = [
            (_profile_row(analysis_id, profile, recipe), encode_in_two(profile.histogram))
            for profile in batch
        ]
        with self._database.write() as connection:
            analysis = _lock(connection, analysis_id)
            if analysis is None:
                return False
            first = analysis["profiles_total"]
            new = [(row, blobs) for row, blobs in encoded if row["profile_index"] >= first]
            if new:
                connection.execute(profiles.insert(), [row for row, _ in new])
                ids = connection.scalars(_NEW_IDS, {"key": analysis_id, "first": first}).all()
                for place, table in enumerate((histograms, workings)):
                    blobs = zip(ids, (each[place] for _, each in new), strict=True)
                    if rows := [{"profile_id": key, "data": blob} for key, blob in blobs if blob]:
                        connection.execute(table.insert(), rows)
            if checkpoint is not None or last:
                connection.execute(checkpoints.delete().filter_by(analysis_id=analysis_id))
            if checkpoint is not None:
                connection.execute(
                    checkpoints.insert(), {"analysis_id": analysis_id, "data": checkpoint}
                )
            _advance(
                connection,
                analysis,
                profiles_total=first + len(new),
                stored_bytes=analysis["stored_bytes"] + sum(len(each[0]) for _, each in new),
                records_read=records_read,
                histograms_complete=last,
                error=error,
            )
        return True

    def pending(self, analysis_id: int, after_index: int, most: int) -> list[Pending]:
        with self._database.read() as connection:
            rows = connection.execute(
                _PENDING, {"key": analysis_id, "after": after_index, "most": most}
            )
            return [Pending(key, index, blob + (rest or b"")) for key, index, blob, rest in rows]

    def settle(self, analysis_id: int, outcomes: Mapping[int, Outcome]) -> None:
        """Store the outcomes of fits, by profile id. A profile's first outcome stands."""
        with self._database.write() as connection:
            analysis = _lock(connection, analysis_id)
            if analysis is None:
                return
            states = connection.execute(_STILL_PENDING, {"keys": list(outcomes)})
            fresh = {key: outcomes[key] for key, state in states if state == "pending"}
            fitted = {key: out for key, out in fresh.items() if isinstance(out, Fitted)}
            done = {"state": "fitted", "software_version": VERSION}
            if fitted:
                connection.execute(
                    _UPDATE_PROFILE,
                    [{"key": key, **done, **vars(out.scalars)} for key, out in fitted.items()],
                )
                connection.execute(
                    fits.insert(),
                    [{"profile_id": key, "data": out.fit} for key, out in fitted.items()],
                )
            connection.execute(_DROP_WORKINGS, {"keys": list(fresh)})
            for key, out in fresh.items():
                if isinstance(out, Failed):
                    _mark_failed(connection, key, out.error, analysis["bins"])
            _advance(
                connection,
                analysis,
                profiles_fitted=analysis["profiles_fitted"] + len(fitted),
                profiles_failed=analysis["profiles_failed"] + len(fresh) - len(fitted),
                stored_bytes=analysis["stored_bytes"]
                + sum(len(out.fit) for out in fitted.values()),
            )


def _profile_row(analysis_id: int, profile: Profile, recipe: Recipe) -> dict[str, Any]:
    return {
        "analysis_id": analysis_id,
        "profile_index": profile.index,
        "state": "pending",
        "time": profile.time,
        "duration_s": profile.duration_s,
        "first_shot": profile.first_shot,
        **vars(summarise(profile.histogram, None, recipe)),
    }


def _mark_failed(connection: sa.Connection, profile_id: int, error: str, bins: int) -> None:
    update = _UPDATE_PROFILE.values(
        state="failed",
        error=error,
        software_version=VERSION,
        quality_flag=profiles.c.quality_flag.bitwise_or(int(Quality.NOT_CONVERGED)),
        flagged_bins=bins,
    )
    connection.execute(update, {"key": profile_id})


def _lock(connection: sa.Connection, analysis_id: int) -> sa.RowMapping | None:
    return connection.execute(_LOCK, {"key": analysis_id}).mappings().first()


def _advance(connection: sa.Connection, analysis: sa.RowMapping, **changes: Any) -> None:
    """Write new counters, and end the analysis if they say that nothing is left to do."""
    now: dict[Any, Any] = {**analysis, **changes}
    total, failed = now["profiles_total"], now["profiles_failed"]
    if now["histograms_complete"] and now["profiles_fitted"] + failed == total:
        error = now["error"]
        if failed == total and not error:
            error = "no profile could be fitted" if total else "there is no shot"
        changes |= {"state": AnalysisState.FAILED if error else AnalysisState.DONE, "error": error}
    connection.execute(_UPDATE_ANALYSIS, {"key": analysis["id"], **changes})
