"""Asking the vendor's library from a process of its own, where a crash harms nothing else."""

import multiprocessing
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from drivers.source import SourceError
from drivers.timeharp import Card, Devices, list_devices
from service.acquisition.recording_process import Pipe
from service.processes import exit_with_parent

T = TypeVar("T")

_ANSWER_LIMIT_S = 60.0
_FRESH_S = 0.5


def call_in_process(function: Callable[..., T], *arguments: Any) -> T:
    """Any failure, a crash or a hang included, becomes a `SourceError`."""
    context = multiprocessing.get_context("spawn")
    answers, their_end = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(their_end, function, arguments), daemon=True)
    process.start()
    their_end.close()
    try:
        if not answers.poll(_ANSWER_LIMIT_S):
            raise SourceError("the card's library does not answer")
        answer: T | SourceError = answers.recv()
    except EOFError:
        raise SourceError("the card's library crashed") from None
    finally:
        answers.close()
        process.kill()
        process.join()
    if isinstance(answer, SourceError):
        raise answer
    return answer


def _answer(pipe: Pipe, function: Callable[..., object], arguments: Sequence[Any]) -> None:
    exit_with_parent()
    try:
        pipe.send(function(*arguments))
    except Exception as error:
        pipe.send(SourceError(str(error)))


class DeviceWatch:
    """Lists cards, one look at a time, however many clients ask."""

    def __init__(self, library: str | None) -> None:
        self.lock = threading.Lock()  # Also held while a run opens a card, lest it seem busy.
        self.library = library
        self._seen = Devices(None, (), ())
        self._seen_at = -float("inf")

    def look(self, running: Sequence[Mapping[str, Any]]) -> Devices:
        """`running` has the settings and status of each card that this service is reading."""
        asked_at = time.monotonic()
        with self.lock:
            if self._seen_at < asked_at - _FRESH_S:
                try:
                    self._seen = call_in_process(list_devices, self.library)
                except SourceError as error:
                    self._seen = Devices(None, (), (str(error),))
                self._seen_at = time.monotonic()
        ours = {run.get("device_index"): run for run in running}
        cards = (_filled(card, ours.get(card.index)) for card in self._seen.cards)
        return replace(self._seen, cards=tuple(cards))

    def forget(self) -> None:
        """A card has been taken or released."""
        self._seen_at = -float("inf")


def _filled(card: Card, run: Mapping[str, Any] | None) -> Card:
    if run is None or not card.busy:
        return card
    return replace(
        card,
        serial=run["serial"],
        model=run["model"],
        features=tuple(run["features"]),
        resolution_s=run["base_resolution_s"],
        sync_rate_hz=run["sync_rate_hz"],
        input_rates_hz=tuple(run["input_rates_hz"]),
        warnings=tuple(run.get("warnings", ())),
    )
