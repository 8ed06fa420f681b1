"""Server-sent events. Each client reads at its own pace, so none can hold up a run."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated
from weakref import WeakValueDictionary

from fastapi import APIRouter, Header, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field

from service.analysis.recipe import StrictModel
from service.api.common import Id, TheService, json_bytes, returns
from service.api.views import Analysis
from service.core import Service
from service.store import AnalysisRow, AnalysisState, NotFoundError, Store, StoreUnavailableError

router = APIRouter(tags=["profiles"])

_POLL_S = 0.03
_KEEP_ALIVE_S = 10.0
_ROWS = 500


class Resume(StrictModel):
    after: int = Field(-1, ge=-1, le=10**15, description="Begin after this profile's index.")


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
    headers = {"X-Accel-Buffering": "no"}
    return StreamingResponse(_events(service, id, after + 1), 200, headers, "text/event-stream")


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


def _read(store: Store, analysis_id: int, index: int) -> tuple[list[bytes], bytes]:
    analysis = store.analyses.get(analysis_id)
    events = [
        b"id: %d\nevent: profile\ndata: %b\n\n" % (row.index, json_bytes(row))
        for row in store.profiles.rows(analysis_id, range(index, _settled(store, analysis))[:_ROWS])
    ]
    if analysis.state is AnalysisState.RUNNING or len(events) == _ROWS:
        return events, b""
    return events, b"event: end\ndata: %b\n\n" % Analysis.of(analysis).model_dump_json().encode()
