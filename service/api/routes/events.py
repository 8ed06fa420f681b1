"""Server-sent events. Each client reads at its own pace, so none can hold up a run."""

import asyncio
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated
from weakref import WeakValueDictionary

from fastapi import APIRouter, Header, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from service.acquisition.request import MAX_ID
from service.analysis.recipe import StrictModel
from service.api.campaign_views import Campaign
from service.api.common import Id, TheService, json_bytes, returns
from service.api.views import Analysis
from service.core import Service
from service.store import (
    AnalysisRow,
    AnalysisState,
    CampaignState,
    NotFoundError,
    ProfileRow,
    Store,
    StoreUnavailableError,
)

router = APIRouter(tags=["profiles"])

_POLL_S = 0.03
_KEEP_ALIVE_S = 10.0
_ROWS = 500
_CAMPAIGN_POLL_S = 0.2
_PLACE = r"^\d{1,15}-\d{1,15}$"
_HEADERS = {"X-Accel-Buffering": "no"}


class Resume(StrictModel):
    after: int = Field(-1, ge=-1, le=10**15, description="Begin after this profile's index.")


class ResumeCampaign(StrictModel):
    recipe_id: int | None = Field(None, ge=1, le=MAX_ID, description="Default: its first.")
    after: str | None = Field(None, pattern=_PLACE, description="Begin after this event's id.")


@router.get("/analyses/{id}/events", **returns("text/event-stream"))
def stream_events(
    id: Id,
    resume: Annotated[Resume, Query()],
    service: TheService,
    last_event_id: Annotated[int | None, Header(ge=-1, le=10**15)] = None,
) -> Response:
    """A `profile` event with the row of each profile once it is fitted or has failed, in order,
    its id the profile's index. Then one `end` event with the analysis, and the stream closes."""
    service.store.analyses.get(id)
    after = resume.after if last_event_id is None else last_event_id
    return StreamingResponse(_events(service, id, after + 1), 200, _HEADERS, "text/event-stream")


@router.get("/campaigns/{id}/events", **returns("text/event-stream"))
def stream_events_of_campaign(
    id: Id,
    resume: Annotated[ResumeCampaign, Query()],
    service: TheService,
    last_event_id: Annotated[str | None, Header(pattern=_PLACE)] = None,
) -> Response:
    """As for an analysis, from one acquisition to the next. An event's id is the acquisition's id
    and the profile's index, such as `7-120`. The `end` event holds the campaign."""
    service.store.campaigns.get(id)
    walk = _Walk(service.store, id, service.store.recipes.get(id, resume.recipe_id).id)
    if after := last_event_id or resume.after:
        walk.acquisition_id, last = map(int, after.split("-"))
        walk.index = last + 1
    return StreamingResponse(_campaign_events(service, walk), 200, _HEADERS, "text/event-stream")


async def _events(service: Service, analysis_id: int, index: int) -> AsyncIterator[bytes]:
    yield b"retry: 1000\n\n"
    tail = _TAILS.setdefault((service, analysis_id), _Tail(service, analysis_id))
    sent_at = time.monotonic()
    while not service.closing.is_set():
        try:
            events, end = await tail.since(index)
        except (StoreUnavailableError, NotFoundError):
            return  # The client reconnects, and is told why.
        if events or end or time.monotonic() - sent_at > _KEEP_ALIVE_S:
            yield b"".join(events) + end or b": alive\n\n"
            index, sent_at = index + len(events), time.monotonic()
        if end:
            return
        if len(events) < _ROWS:
            await asyncio.sleep(_POLL_S)


class _Tail:
    """An analysis's newest events, read once for all the clients that keep up."""

    def __init__(self, service: Service, analysis_id: int) -> None:
        self._service = service
        self._id = analysis_id
        self._lock = asyncio.Lock()
        self._events: list[bytes] = []
        self._next = -1  # The index after the last of `_events`
        self._end = b""
        self._seen = -1
        self._read_at = 0.0

    async def since(self, index: int) -> tuple[list[bytes], bytes]:
        """The events from this index on, and the closing event if they are the last."""
        async with self._lock:
            if self._next - len(self._events) <= index:
                await self._refresh()
                if (behind := self._next - index) <= len(self._events):
                    return self._events[len(self._events) - max(behind, 0) :], self._end
        return await run_in_threadpool(_read, self._service.store, self._id, index)

    async def _refresh(self) -> None:
        store, change = self._service.store, self._service.analyses.changes[self._id]
        age_s = time.monotonic() - self._read_at
        if age_s < (_KEEP_ALIVE_S if change == self._seen else _POLL_S):
            return
        if self._next < 0:
            analysis = await run_in_threadpool(store.analyses.get, self._id)
            self._next = await run_in_threadpool(_settled, store, analysis)
        events, self._end = await run_in_threadpool(_read, store, self._id, self._next)
        self._events, self._next = (self._events + events)[-_ROWS:], self._next + len(events)
        if len(events) < _ROWS:
            self._seen, self._read_at = change, time.monotonic()


_TAILS: WeakValueDictionary[tuple[Service, int], _Tail] = WeakValueDictionary()


def _settled(store: Store, analysis: AnalysisRow) -> int:
    """How many profiles come before the first that is pending."""
    pending = store.profiles.first_pending(analysis.id)
    return analysis.profiles_total if pending is None else min(pending, analysis.profiles_total)


def _rows_from(store: Store, analysis: AnalysisRow, index: int) -> list[ProfileRow]:
    return store.profiles.rows(analysis.id, range(index, _settled(store, analysis))[:_ROWS])


def _event(event_id: int | str, row: ProfileRow) -> bytes:
    return f"id: {event_id}\nevent: profile\n".encode() + b"data: %b\n\n" % json_bytes(row)


def _end(ended: BaseModel) -> bytes:
    return b"event: end\ndata: %b\n\n" % ended.model_dump_json().encode()


def _read(store: Store, analysis_id: int, index: int) -> tuple[list[bytes], bytes]:
    analysis = store.analyses.get(analysis_id)
    events = [_event(row.index, row) for row in _rows_from(store, analysis, index)]
    if analysis.state is AnalysisState.RUNNING or len(events) == _ROWS:
        return events, b""
    return events, _end(Analysis.of(analysis))


@dataclass
class _Walk:
    """A client's way through a recipe's analyses. It leaves none before that one has ended."""

    store: Store
    campaign_id: int
    recipe_id: int
    acquisition_id: int = 0
    index: int = 0

    def step(self) -> tuple[bytes, bool]:
        """The next events, and whether they are the last."""
        # These first: if they say that no analysis will follow, none that is missed below does.
        campaign = self.store.campaigns.get(self.campaign_id)
        recipe = self.store.recipes.get(self.campaign_id, self.recipe_id)
        key = self.store.profiles.next_analysis(self.recipe_id, self.acquisition_id)
        if key is None:
            more = recipe.backlog_from or (
                recipe.active and campaign.state != CampaignState.STOPPED
            )
            return (b"", False) if more else (_end(Campaign.of(self.store, campaign)), True)
        analysis = self.store.analyses.get(key)
        if analysis.acquisition_id > self.acquisition_id:
            if self.acquisition_id <= (recipe.backlog_from or -1) < analysis.acquisition_id:
                return b"", False
            self.acquisition_id, self.index = analysis.acquisition_id, 0
        rows = _rows_from(self.store, analysis, self.index)
        self.index += len(rows)
        if analysis.state is not AnalysisState.RUNNING and len(rows) < _ROWS:
            self.acquisition_id, self.index = self.acquisition_id + 1, 0
        events = (_event(f"{analysis.acquisition_id}-{row.index}", row) for row in rows)
        return b"".join(events), False


async def _campaign_events(service: Service, walk: _Walk) -> AsyncIterator[bytes]:
    yield b"retry: 1000\n\n"
    sent_at, ended = time.monotonic(), False
    while not ended and not service.closing.is_set():
        try:
            events, ended = await run_in_threadpool(walk.step)
        except (StoreUnavailableError, NotFoundError):
            return
        if events or time.monotonic() - sent_at > _KEEP_ALIVE_S:
            yield events or b": alive\n\n"
            sent_at = time.monotonic()
        if not events:
            await asyncio.sleep(_CAMPAIGN_POLL_S)
