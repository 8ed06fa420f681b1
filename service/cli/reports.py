"""What `tauflux fit` prints about each file, for people or as JSON, in bounded memory."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from processing.profiles import Quality
from service.analysis.profile import Description, Profile, Scalars, scalars
from service.cli.errors import cause
from service.cli.terminal import say, say_table, to_json, warn
from service.cli.units import show

_FIRST_ROWS = 8
_HEADINGS = (
    "profile",
    "shots",
    "photons",
    "AF",
    "peak flux",
    "at range",
    "background",
    "goodness",
    "flagged",
)


class Report(ABC):
    """For each file: `begin`, `planned`, `add` for each profile, then `done` or `failed`."""

    def begin(self, path: Path) -> None:
        self._path = path
        self._profiles = 0

    def planned(self, description: Description) -> None:
        self._description = description

    @abstractmethod
    def add(self, profile: Profile) -> None: ...

    @abstractmethod
    def done(self, outputs: Sequence[Path]) -> None: ...

    def failed(self, error: Exception) -> None:
        return

    def close(self) -> None:
        return


class TextReport(Report):
    """The recipe, and the first profiles and the last. Warnings go to standard error."""

    def planned(self, description: Description) -> None:
        super().planned(description)
        self._rows: list[tuple[str, ...]] = []
        self._flags: Counter[Quality] = Counter()
        # A user who is warned at once need not wait an hour for a fit with the wrong deadtime.
        warn(description.warnings, self._path)
        self._warned = len(description.warnings)

    def add(self, profile: Profile) -> None:
        values = scalars(profile, self._description.recipe)
        self._rows[_FIRST_ROWS + 1 :] = []
        self._rows.append(_row(profile.index, values))
        self._profiles += 1
        flags = profile.histogram.flags if profile.fit is None else profile.fit.flags
        for flag in Quality(values.quality_flag):
            self._flags[flag] += int(np.count_nonzero(flags & int(flag)))

    def done(self, outputs: Sequence[Path]) -> None:
        recipe, grid, rows = self._description.recipe, self._description.grid, self._rows
        warn(self._description.warnings[self._warned :], self._path)
        start, end = (show(edge, "s", 6) for edge in grid.window_s)
        say(
            f"{self._path}: {_counted(self._profiles, 'profile')} of "
            f"{_counted(grid.bins, 'bin')} of {show(grid.bin_s, 's', 6)}, from {start} to {end}",
            f"  channel {recipe.channel}, deadtime {show(float(recipe.deadtime_s), 's', 5)}, "
            f"{recipe.model} model, {recipe.basis} basis",
        )
        if self._profiles > len(rows):
            rows[_FIRST_ROWS] = ("...", *[""] * (len(_HEADINGS) - 1))
        say_table([_HEADINGS, *rows])
        if self._flags:
            counts = (
                f"{bins:,} {str(flag.name).lower().replace('_', ' ')}"
                for flag, bins in self._flags.most_common()
            )
            say(f"  flagged, of {self._profiles * grid.bins:,} bins: {', '.join(counts)}")
        say(*(f"Wrote {output}" for output in outputs))
        if not outputs:
            say("Nothing was saved: add -o OUT.nc, .csv or .png.")


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _row(index: int, values: Scalars) -> tuple[str, ...]:
    return (
        str(index),
        f"{values.shots:,}",
        f"{values.photons:,}",
        f"{values.active_fraction:.3f}",
        show(values.peak_flux_hz, "Hz"),
        show(values.peak_range_m, "m", 5),
        show(values.background_hz, "Hz", 3),
        "-" if values.goodness_of_fit is None else f"{values.goodness_of_fit:.2f}",
        f"{values.flagged_bins:,}",
    )


class JsonReport(Report):
    """One document, `{"files": [...]}`, printed as the profiles come."""

    def __init__(self) -> None:
        self._before = '{"files": [\n'

    def begin(self, path: Path) -> None:
        super().begin(path)
        print(f'{self._before}{{"file": {to_json(path)}, "profiles": [', end="")
        self._before = ","

    def add(self, profile: Profile) -> None:
        names = ("index", "time", "duration_s", "first_shot")
        row = {name: getattr(profile, name) for name in names}
        row |= vars(scalars(profile, self._description.recipe))
        print(",\n" if self._profiles else "\n", to_json(row), end="")
        self._profiles += 1

    def done(self, outputs: Sequence[Path]) -> None:
        recipe = self._description.recipe.model_dump(mode="json")
        self._end(recipe=recipe, outputs=outputs, warnings=self._description.warnings, error=None)

    def failed(self, error: Exception) -> None:
        self._end(recipe=None, outputs=[], warnings=[], error=cause(error))

    def close(self) -> None:
        print("]}")

    def _end(self, **entries: object) -> None:
        print("],", to_json(entries).removeprefix("{"), flush=True)
