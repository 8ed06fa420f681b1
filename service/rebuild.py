"""Taking raw files into a store that does not know them: a new one, or a restored one."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from drivers.recordings import open_recording, repair
from drivers.recordings.ptu import read_request, was_closed
from processing.errors import InputError
from service.acquisition.imports import columns_of
from service.acquisition.ledger import Ledger
from service.acquisition.request import RunRequest
from service.folder import DataFolder
from service.settings import Settings
from service.store import AcquisitionState, CampaignState, Store, StoreDamagedError
from service.store.backup import set_aside
from service.store.campaigns import REPEAT
from service.store.integrity import damage, raw_sizes

_BETWEEN_REPEATS = timedelta(seconds=10)

Columns = dict[str, Any]


@dataclass
class Rebuilt:
    acquisitions: int = 0
    refused: list[tuple[Path, InputError | OSError]] = field(default_factory=list)
    set_aside: Path | None = None  # Where a damaged database has gone


def rebuild(settings: Settings) -> Rebuilt:
    """A recorded file brings its metadata and recipes, and repeats become a campaign again."""
    if not (settings.data_dir / "raw").is_dir():
        raise InputError(f"{settings.data_dir} has no folder raw: check --data-dir")
    done, url = Rebuilt(), settings.plain_database_url
    with closing(DataFolder(settings.data_dir, 0)) as folder:
        if _is_damaged(folder.path, url):
            done.set_aside = set_aside(folder.path, url)
        with closing(Store(folder.path, url)) as store:
            known = raw_sizes(store.database)
            unknown = [path for path in folder.raw_files() if path.name not in known]
            for _, run in groupby(_read(unknown, done), key=lambda each: _campaign_of(each[0])):
                done.acquisitions += _add(store, list(run))
    return done


def _is_damaged(data: Path, url: str | None) -> bool:
    try:
        with closing(Store(data, url)) as store:
            return damage(store.database) is not None
    except StoreDamagedError:
        return True


def _read(paths: list[Path], done: Rebuilt) -> Iterator[tuple[RunRequest | None, Columns]]:
    for path in paths:
        try:
            yield _recorded(path) if path.suffix == ".ptu" else (None, columns_of(path))
        except (InputError, OSError) as error:
            done.refused.append((path, error))


def _recorded(path: Path) -> tuple[RunRequest | None, Columns]:
    ended_at, request = datetime.fromtimestamp(path.stat().st_mtime, UTC), None
    with suppress(ValidationError):
        request = RunRequest.model_validate(read_request(path))
    if not (closed := was_closed(path)):
        repair(path)
    recording = open_recording(path)
    ledger = Ledger(recording)
    ledger.catch_up()
    columns = {
        "state": AcquisitionState.DONE if closed else AcquisitionState.INTERRUPTED,
        "source": {"kind": "import", "form": "ptu"},
        "metadata": {},
        "raw_name": path.name,
        "ended_at": ended_at,
    }
    if request is not None:
        asked = request.model_dump(mode="json", include={"source", "duration_s", "repeat"})
        columns |= {**asked, "metadata": request.metadata.model_dump(exclude_none=True)}
    return request, columns | ledger.columns(recording.warnings, final=True)


def _campaign_of(request: RunRequest | None) -> object:
    """Equal for the repeats of one campaign, whose name and recipes may have changed on the way."""
    return (request.source, request.duration_s) if request and request.repeat else object()


def _add(store: Store, run: list[tuple[RunRequest | None, Columns]]) -> int:
    (_, first), (request, last) = run[0], run[-1]
    recipes = request.analyses if request else []
    if not (request and request.repeat):
        store.acquisitions.add(first, recipes)
        return 1
    values = {name: last[name] for name in ("source", "metadata", "duration_s")}
    key = store.campaigns.begin({**values, "resume": False}, first, []).campaign_id
    assert key is not None
    for (_, before), (_, columns) in pairwise(run):
        until = before["recorded_until"]
        reason = REPEAT if columns["started_at"] - until < _BETWEEN_REPEATS else "unknown"
        store.campaigns.update(key, {"gap_reason": reason, "gap_began_at": until})
        store.campaigns.extend(key, columns)
    store.campaigns.update(key, {"state": CampaignState.STOPPED, "stopped_at": last["ended_at"]})
    for recipe in recipes:  # The service works these off a few acquisitions at a time.
        store.recipes.add(key, recipe, first["started_at"])
    return len(run)
