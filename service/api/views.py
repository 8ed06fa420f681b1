"""Acquisitions and analyses as clients see them."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from processing.errors import InputError
from processing.formats import Mode, RecordType
from service.analysis.metadata import MAX_ENTRIES, Metadata
from service.analysis.recipe import Recipe, StrictModel
from service.inputs.contents import Contents, stored_contents
from service.store import AcquisitionRow, AcquisitionState, AnalysisRow, AnalysisState, Store


class Analysis(BaseModel):
    id: int
    acquisition_id: int
    recipe_id: int | None = Field(description="The campaign's recipe that it belongs to.")
    state: AnalysisState
    created_at: datetime
    software_version: str
    recipe: Recipe = Field(description="With the values that are used, once `bins` is known.")
    requested: Recipe
    bins: int | None = Field(description="Null until enough records have come to plan the bins.")
    profiles_total: int = Field(description="Histogrammed so far.")
    profiles_fitted: int
    profiles_failed: int
    records_read: int
    stored_bytes: int
    warnings: list[str]
    error: str | None

    @classmethod
    def of(cls, row: AnalysisRow) -> "Analysis":
        shown = {"recipe": row.recipe or row.requested, "warnings": row.all_warnings}
        return cls.model_validate(vars(row) | shown)


class Rates(BaseModel):
    """Over the last half second while it runs; afterwards, over the whole acquisition."""

    records_hz: float = 0.0
    sync_hz: float = 0.0
    photons_hz: dict[str, float] = {}


class Fault(BaseModel):
    """A span of records among which events were lost."""

    kind: str = Field(description="`fifo_overrun`, `events_dropped` or `sync_lost`.")
    time: datetime
    first_record: int
    end_record: int | None = Field(description="Null if it lasts to the present end.")


class Gap(BaseModel):
    """The source or the laser stopped, and started again just before this record."""

    reason: str = Field(description="`laser_stopped`, or why the card was restarted.")
    record: int
    began_at: datetime | None = Field(None, description="Null where it is not known.")
    resumed_at: datetime
    lasting: bool = Field(False, description="It reaches the end, which `resumed_at` then is.")


class Acquisition(BaseModel):
    id: int
    campaign_id: int | None = Field(description="Null unless it is one of a repeating run.")
    state: AcquisitionState
    stop_reason: str | None = Field(
        description="`completed`, `stopped`, `shutdown`, `disk_full`, `error` or `killed`."
    )
    error: str | None
    source: dict[str, Any] = Field(description="As requested; `kind` is `import` for an upload.")
    settings: dict[str, Any] = Field(description="What the source really used.")
    metadata: dict[str, Any]
    created_at: datetime
    started_at: datetime | None
    ended_at: datetime | None
    recorded_until: datetime | None = Field(description="When its latest record was taken.")
    duration_s: float | None = Field(description="As requested.")
    repeat: bool
    recorded_s: float = Field(description="The time that the records span, gaps left out.")
    input: Contents = Field(description="What it holds, and what can be done with it.")
    mode: Mode | None = Field(description="Null for a histogram without time tags.")
    record_type: str | None
    resolution_s: float | None
    records: int
    photons: dict[str, int] = Field(description="By channel.")
    syncs: int
    raw_bytes: int = Field(description="As recorded, even once the raw file has gone.")
    raw_deleted_at: datetime | None = Field(
        description="When retention removed the raw file. It cannot be analysed again since."
    )
    rates: Rates
    faults: list[Fault] = Field(description="The latest 200.")
    gaps: list[Gap] = Field(description="The latest 200.")
    warnings: list[str]
    analyses: list[Analysis]

    @classmethod
    def of(cls, row: AcquisitionRow, analyses: list[Analysis]) -> "Acquisition":
        mode = row.record_type and RecordType.from_label(row.record_type).mode
        contents = stored_contents(row.source, row.record_type, row.photons)
        if row.raw_deleted_at is not None:
            contents = contents.without_raw()
        return cls.model_validate(
            vars(row) | {"input": contents, "mode": mode, "analyses": analyses}
        )


class MetadataChange(StrictModel):
    metadata: Metadata = Field(description="The entries to set. Null removes one; the rest stay.")

    def apply(self, stored: dict[str, Any]) -> dict[str, Any]:
        merged = stored | self.metadata.model_dump(exclude_unset=True)
        kept = {name: value for name, value in merged.items() if value is not None}
        if len(kept) > MAX_ENTRIES:
            raise InputError(f"metadata holds at most {MAX_ENTRIES} entries", "metadata")
        return kept


def acquisitions_of(store: Store, rows: Sequence[AcquisitionRow]) -> list[Acquisition]:
    analyses: dict[int, list[Analysis]] = {row.id: [] for row in rows}
    for analysis in store.analyses.of(list(analyses)):
        analyses[analysis.acquisition_id].append(Analysis.of(analysis))
    return [Acquisition.of(row, analyses[row.id]) for row in rows]


def acquisition_by_id(store: Store, acquisition_id: int) -> Acquisition:
    return acquisitions_of(store, [store.acquisitions.get(acquisition_id)])[0]
