"""Server-sent events. Each client reads the store at its own pace, so none can hold up a run."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Header, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field

from service.analysis.recipe import StrictModel
from service.api.common import Id, TheService, json_bytes, returns
from service.api.views import Analysis
from service.core import Service
from service.store import AnalysisState, NotFoundError, Store, StoreUnavailableError

router = APIRouter(tags=["profiles"])

_POLL_S = 0.04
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
    seen, sent_at = None, time.monotonic()
    while not service.closing.is_set():
        quiet = time.monotonic() - sent_at > _KEEP_ALIVE_S
        if (change := service.analyses.changes[analysis_id]) != seen or quiet:
            try:
                events, end = await run_in_threadpool(_read, service.store, analysis_id, index)
            except (StoreUnavailableError, NotFoundError):
                return  # The client reconnects, and is told why.
            if events or end or quiet:
                yield b"".join(events) + end or b": alive\n\n"
                index, sent_at = index + len(events), time.monotonic()
            if end:
                return
            if len(events) == _ROWS:
                continue
            seen = change
        await asyncio.sleep(_POLL_S)


def _read(store: Store, analysis_id: int, index: int) -> tuple[list[bytes], bytes]:
    analysis = store.analyses.get(analysis_id)
    pending = store.profiles.first_pending(analysis_id)
    settled = min(analysis.profiles_total, analysis.profiles_total if pending is None else pending)
    events = [
        b"id: %d\nevent: profile\ndata: %b\n\n" % (row.index, json_bytes(row))
        for row in store.profiles.rows(analysis_id, range(index, settled)[:_ROWS])
    ]
    if analysis.state is AnalysisState.RUNNING or len(events) == _ROWS:
        return events, b""
    return events, b"event: end\ndata: %b\n\n" % Analysis.of(analysis).model_dump_json().encode()
