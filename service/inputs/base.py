"""What every input can do, whether it holds time tags, one histogram or many."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from drivers.recordings import Recording
from processing.calibration import Calibration
from processing.errors import InputError
from service.analysis.plan import Plan
from service.analysis.profile import Profile
from service.analysis.recipe import Recipe
from service.inputs.contents import Contents

Layout = Mapping[str, str | float]  # What the files of one input share, under names for users
Wait = Callable[[str], bool]  # See `Reader`.


@dataclass(frozen=True)
class FileOptions:
    """What the user says that a file does not."""

    record_type: str | None = None
    resolution_s: float | None = None
    t3_sync_rate_hz: float | None = None  # In place of a header's. T2 is folded by the recipe.
    skip_bad_rows: bool = False
    timezone: str | None = None
    shots: int | None = None  # A table's, like the next three
    time: datetime | None = None
    bin_s: float | None = None
    wanted_bin_s: float | None = None  # The recipe's, which serves if the table has no axis


@dataclass(frozen=True)
class File:
    """Enough of a file to put it in order among others, and to open it again."""

    path: Path
    name: str  # For users. It can be that of an upload, or of an archive's member.
    options: FileOptions = field(default_factory=FileOptions)
    layout: Layout = field(default_factory=dict)
    started_at: datetime | None = None
    ended_at: datetime | None = None
    sha256: str | None = None

    def digest(self) -> str:
        if self.sha256 is not None:
            return self.sha256
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


class Cutter(Protocol):
    """Cuts an input into profiles without fits, numbered from 0."""

    @property
    def records(self) -> int:
        """How many time tags have been read."""

    @property
    def profiles(self) -> int:
        """How many have been yielded."""

    @property
    def progress(self) -> float:
        """The share of the input that has been read."""

    def steps(self, growing: bool = False) -> Iterator[Iterable[Profile]]:
        """Read on to the present end. A snapshot can be taken after each step."""

    def finish(self) -> Iterable[Profile]:
        """The last, partial profile."""

    def warnings(self) -> list[str]: ...

    def snapshot(self) -> dict[str, NDArray[Any]]: ...

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None: ...


class Input(ABC):
    """One file, or several of one layout in order of time. It holds nothing open."""

    plan_can_be_stored = False  # Whether a recipe as used is all of a plan

    def __init__(self, files: Iterable[File]) -> None:
        self.files = list(files)
        self.left_out: list[tuple[str, Exception]] = []  # Wrong files among them, by name
        self.repeated: list[str] = []  # A warning for each file that was given twice

    @property
    def name(self) -> str:
        first, more = self.files[0].name, len(self.files) - 1
        return f"{first} and {more:,} more" if more else first

    @abstractmethod
    def contents(self) -> Contents: ...

    @abstractmethod
    def layout(self) -> Layout: ...

    @abstractmethod
    def span(self) -> tuple[datetime | None, datetime | None]:
        """When it began and ended, if it says. This can read all of it."""

    @abstractmethod
    def format_columns(self) -> dict[str, Any]:
        """An acquisition's `resolution_s`, and for time tags its `record_type`."""

    @abstractmethod
    def settings(self) -> Mapping[str, Any]:
        """The instrument's, as JSON values."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """What was repaired or assumed in the files. Reading can add to them."""

    def metadata(self) -> dict[str, Any]:
        """The entries of `Metadata` that the files give, and that hold for all of them."""
        return {}

    @abstractmethod
    def plan(
        self, recipe: Recipe, calibration: Calibration | None = None, wait: Wait | None = None
    ) -> tuple[Plan, list[str]]:
        """The plan and its warnings. `wait` is for an input that is still being recorded."""

    def check_totals(self, recipe: Recipe, photons: Mapping[str, int], syncs: int) -> None:
        """Refuse at once what planning would find only by reading to the end."""
        return

    def check(self, plan: Plan, growing: bool = False) -> list[str] | None:
        """What the data say against the plan. None while there are too few to say."""
        return []

    @abstractmethod
    def cutter(self, plan: Plan) -> Cutter: ...

    @property
    def recording(self) -> Recording:
        """Its records, for what only time tags can do."""
        raise InputError("this holds counts, with no time tags")

    def folding_rate_hz(self, sync_rate_hz: float | None) -> float | None:
        """What is left of `--sync-rate` for the recipe, once the file has taken its share."""
        return sync_rate_hz

    def _named(self, warnings: Iterable[Iterable[str]]) -> list[str]:
        """Each file's warnings as one list. A text stands once, with the files that have it."""
        names: dict[str, list[str]] = {}
        for file, texts in zip(self.files, warnings, strict=True):
            for text in texts:
                names.setdefault(text, []).append(file.name)
        return by_file(names, len(self.files))


MAX_LISTED = 20


def by_file(names: Mapping[str, list[str]], files: int) -> list[str]:
    """Warnings, from the names of the files that each is about."""
    listed = [
        text
        if len(about) == files
        else f"{about[0]}{f' and {len(about) - 1:,} more' if about[1:] else ''}: {text}"
        for text, about in names.items()
    ]
    return at_most(listed, "warnings about single files")


def at_most(texts: list[str], what: str) -> list[str]:
    more = len(texts) - MAX_LISTED
    return texts if more <= 0 else [*texts[:MAX_LISTED], f"further {what}: {more:,}"]
