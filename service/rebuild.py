"""Taking raw files into a store that does not know them: a new one, or a restored one."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from drivers.recordings import open_recording, repair
from drivers.recordings.ptu import read_request, was_closed
from processing.errors import InputError
from service.acquisition.imports import columns_of
from service.acquisition.ledger import Ledger
from service.acquisition.request import MAX_ID, RunRequest
from service.analysis.recipe import Recipe
from service.folder import DataFolder
from service.settings import Settings
from service.store import AcquisitionState, CampaignState, Store, StoreDamagedError
from service.store.backup import set_aside
from service.store.campaigns import REPEAT
from service.store.integrity import damage, raw_sizes

_BETWEEN_REPEATS = timedelta(seconds=10)

Columns = dict[str, Any]


class _Found(NamedTuple):
    columns: Columns
    request: RunRequest | None = None
    campaign: datetime | None = None  # When it was created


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
            runs: dict[object, list[_Found]] = {}
            for found in _read(unknown, done):
                runs.setdefault(str(found.campaign or found.columns["raw_name"]), []).append(found)
            done.acquisitions = sum(_add(store, run) for run in runs.values())
    return done


def _is_damaged(data: Path, url: str | None) -> bool:
    try:
        with closing(Store(data, url)) as store:
            return damage(store.database) is not None
    except StoreDamagedError:
        return True


def _read(paths: list[Path], done: Rebuilt) -> Iterator[_Found]:
    for path in paths:
        try:
            yield _recorded(path) if path.suffix == ".ptu" else _Found(columns_of(path))
        except (InputError, OSError) as error:
            done.refused.append((path, error))


def _recorded(path: Path) -> _Found:
    ended_at = datetime.fromtimestamp(path.stat().st_mtime, UTC)
    request = campaign = None
    asked = read_request(path)
    with suppress(ValueError, TypeError, AttributeError):  # It says none, or another release's.
        created = asked.pop("campaign", None)
        request = RunRequest.model_validate(asked)
        campaign = created and datetime.fromisoformat(created)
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
    return _Found(columns | ledger.columns(recording.warnings, final=True), request, campaign)


def _add(store: Store, run: list[_Found]) -> int:
    rows, (_, request, campaign) = [each.columns for each in run], run[-1]
    recipes = request.analyses if request else []
    if campaign is None:
        store.acquisitions.add(rows[0], recipes)
    else:
        _add_campaign(store, campaign, rows, recipes)
    return len(rows)


def _add_campaign(
    store: Store, created_at: datetime, rows: list[Columns], recipes: list[Recipe]
) -> None:
    """A restored store may have its beginning. Either way it ends up stopped."""
    first, last = rows[0], rows[-1]
    known, _ = store.campaigns.page(0, MAX_ID)
    if key := next((each.id for each in known if each.created_at == created_at), None):
        active = [each for each in store.recipes.of(key) if each.active]
        recipes = [each.requested for each in active]
        for each in active:  # Or the analyses of all the new acquisitions would start at once.
            store.recipes.cancel(each.id)
    else:
        values = {name: last[name] for name in ("source", "metadata", "duration_s")}
        values |= {"resume": False, "created_at": created_at}
        key, rows = store.campaigns.begin(values, first, [])[0].id, rows[1:]
    until = store.campaigns.extent(key).recorded_until or created_at
    for row in rows:
        reason = REPEAT if row["started_at"] - until < _BETWEEN_REPEATS else "unknown"
        store.campaigns.update(key, {"gap_reason": reason, "gap_began_at": until})
        until = store.campaigns.extend(key, row).recorded_until or until
    store.campaigns.update(key, {"state": CampaignState.STOPPED, "stopped_at": last["ended_at"]})
    first_id = store.campaigns.first_with_raw(key, first["started_at"], False)
    for recipe in recipes:  # The service works these off a few acquisitions at a time.
        store.recipes.add(key, recipe, first_id)
