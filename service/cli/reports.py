"""What `tauflux fit` prints about each file, for people or as JSON, in bounded memory."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from processing.profiles import Quality
from service.analysis.profile import Description, Profile, Scalars, scalars
from service.analysis.recipe import Recipe
from service.cli.errors import cause, refuse
from service.cli.terminal import name_of, say, say_table, to_json, warn
from service.cli.units import show
from service.inputs import Input
from service.inputs.offline import left_out_warnings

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
    """For each analysis: `begin`, `opened`, `planned`, `adding`, then `done` or `failed`."""

    def begin(self, paths: Sequence[Path]) -> None:
        self._path = name_of(paths)
        self._about = None if paths[1:] else paths[0]  # Among several, a warning names its file.
        self._files: list[str] = []
        self._left_out: list[tuple[str, Exception]] = []
        self._profiles = 0

    def opened(self, source: Input) -> None:
        self._files, self._left_out = [file.name for file in source.files], source.left_out
        for name, error in source.left_out:
            refuse(error, f"{name} is left out")

    def adding(self, profiles: Iterable[Profile]) -> Iterator[Profile]:
        for profile in profiles:
            self.add(profile)
            yield profile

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
        warn(description.warnings[len(left_out_warnings(self._left_out)) :], self._about)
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
        warn(self._description.warnings[self._warned :], self._about)
        start, end = (show(edge, "s", 6) for edge in grid.window_s)
        name = f"{len(self._files):,} files" if self._files[1:] else self._files[0]
        say(
            f"{name}: {_counted(self._profiles, 'profile')} of "
            f"{_counted(grid.bins, 'bin')} of {show(grid.bin_s, 's', 6)}, from {start} to {end}",
            f"  channel {recipe.channel}, deadtime {_deadtime(recipe)}, "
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


def _deadtime(recipe: Recipe) -> str:
    if recipe.deadtime_table is not None:
        return "from a table"
    text = show(float(recipe.deadtime_s), "s", 5)
    if isinstance(recipe.holdoff_s, float) and recipe.holdoff_s > float(recipe.deadtime_s):
        text += f", hold-off {show(recipe.holdoff_s, 's')}"
    return text + ("" if recipe.merge_channel is None else f", merged with {recipe.merge_channel}")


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

    def begin(self, paths: Sequence[Path]) -> None:
        super().begin(paths)
        print(f'{self._before}{{"file": {to_json(self._path)}, "profiles": [', end="")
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
        left_out = [{"file": name, "error": cause(error)} for name, error in self._left_out]
        entries |= {"read": self._files, "left_out": left_out}
        print("],", to_json(entries).removeprefix("{"), flush=True)
