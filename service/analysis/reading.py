"""Reading the start of a recording the same way, whether it is finished or still growing."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

from drivers.recordings import Recording
from drivers.source import Chunk
from processing.arrays import Records


class Consumer(Protocol):
    """A tally, a survey or a calibrator."""

    def feed(self, records: Records, /) -> object: ...

    def restart(self) -> object: ...


def consume(consumer: Consumer, chunk: Chunk) -> None:
    if chunk.gap is not None:
        consumer.restart()
    consumer.feed(chunk.records)


@dataclass(frozen=True)
class Reader:
    """A recording with a way to wait for more of it.

    `wait` returns False once nothing more will be written; it is told what is being waited for.
    """

    recording: Recording
    wait: Callable[[str], bool] = lambda _purpose: False

    def chunks(self, purpose: Callable[[], str] = str) -> Iterator[Chunk]:
        position, growing = 0, True
        while True:
            for chunk in self.recording.chunks(position):
                position += chunk.records.size
                yield chunk
            if not growing:
                return
            growing = self.wait(purpose())
            if not growing and self.recording.records in (None, position):
                return

    def feed_in_steps(
        self, consumer: Consumer, stops: Iterable[int], purpose: Callable[[], str] = str
    ) -> Iterator[int]:
        """Feed `consumer`, pausing at each record count in `stops` and at the recording's end.

        What is decided at these pauses does not depend on how fast the records arrived, so a live
        analysis and a later one make the same choices.
        """
        remaining = iter(stops)
        position, stop = 0, next(remaining)
        for chunk in self.chunks(purpose):
            if chunk.gap is not None:
                consumer.restart()
            records = chunk.records
            while records.size:
                piece, records = records[: stop - position], records[stop - position :]
                consumer.feed(piece)
                position += piece.size
                if position == stop:
                    yield position
                    if (stop := next(remaining, 0)) == 0:
                        return
        yield position
