"""Looking at the cards without measuring."""

import threading
import time
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass

from drivers.source import SourceError
from drivers.timeharp import configure
from drivers.timeharp.constants import MAX_CARDS, METER_SETTLE_S, ErrorCode
from drivers.timeharp.diagnosis import system_problem, why_no_card
from drivers.timeharp.handle import Handle, open_card
from drivers.timeharp.library import CallError, Library
from drivers.timeharp.settings import TimeHarpSettings
from processing.formats import Mode

_listing = threading.Lock()  # Two listings at once would each find the other's card busy.


@dataclass(frozen=True)
class Card:
    """One card, with its rates at the default levels. A busy card tells only its index."""

    index: int
    busy: bool = False
    serial: str | None = None
    model: str | None = None
    features: tuple[str, ...] = ()
    resolution_s: float | None = None
    sync_rate_hz: int | None = None
    input_rates_hz: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Devices:
    """The cards found. `problems` says what is missing, and what to do about it."""

    library_version: str | None
    cards: tuple[Card, ...]
    problems: tuple[str, ...]


def list_devices(library: str | None = None) -> Devices:
    """Look at every card that is free. Never raises, and leaves the trigger outputs off."""
    try:
        loaded = Library(library)
    except SourceError as error:
        return Devices(None, (), tuple(filter(None, (str(error), system_problem()))))
    cards, problems = [], []
    with _listing:
        for index in range(MAX_CARDS):
            try:
                with closing(Handle(loaded, index)) as handle:
                    cards.append(_inspect(handle))
            except SourceError as error:
                code = error.code if isinstance(error, CallError) else None
                if code == ErrorCode.DEVICE_BUSY:
                    cards.append(Card(index, busy=True))
                elif code != ErrorCode.DEVICE_OPEN_FAIL:
                    problems.append(f"device {index}: {error}")
    if not cards and not problems:
        problems.append(why_no_card())
    return Devices(loaded.version, tuple(cards), tuple(problems))


def switch_off_trigger(library: str | None = None, serial: str | None = None) -> None:
    """Switch off the trigger output that a killed process left on. Raises if that fails."""
    with closing(open_card(Library(library), serial)) as card:
        card.initialise(Mode.T2)


def switch_off_free_cards(library: str | None = None, skipped: Collection[int] = ()) -> None:
    """Switch off the trigger output of every card but those with the `skipped` indices.

    Raises, after trying all, if one may still be on. Without the library there is none to reach.
    """
    try:
        loaded = Library(library)
    except SourceError:
        return
    problems = []
    for index in sorted({*range(MAX_CARDS)} - {*skipped}):
        try:
            with closing(Handle(loaded, index)) as card:
                card.initialise(Mode.T2)
        except SourceError as error:
            if not (isinstance(error, CallError) and error.code == ErrorCode.DEVICE_OPEN_FAIL):
                problems.append(f"device {index}: {error}")
    if problems:
        raise SourceError("; ".join(problems))


def _inspect(card: Handle) -> Card:
    card.initialise(Mode.T2)
    card.require_licence()
    configure.apply(configure.resolve(TimeHarpSettings(), card), card)
    time.sleep(METER_SETTLE_S)
    rates = card.rates()
    return Card(
        index=card.index,
        serial=card.serial,
        model=card.hardware.model,
        features=card.hardware.feature_names,
        resolution_s=configure.ticks_s(card, Mode.T2)[0],
        sync_rate_hz=rates.sync_hz,
        input_rates_hz=rates.inputs_hz,
        warnings=rates.warnings,
    )
