"""Printing for people and for programs."""

import glob
import json
import math
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from datetime import datetime
from pathlib import Path
from typing import Any

Share = Callable[[], float]
Bar = Callable[[str, Share], AbstractContextManager[None]]


def plain(text: str) -> str:
    """One line that cannot steer a terminal, whatever a file's name or header holds."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(*lines: str, err: bool = False) -> None:
    for line in lines:
        print(plain(line), file=sys.stderr if err else sys.stdout, flush=True)


def warn(warnings: Iterable[str], path: Path | str | None = None) -> None:
    where = "" if path is None else f"{path}: "
    say(*(f"warning: {where}{warning}" for warning in warnings), err=True)


def say_table(rows: Sequence[Sequence[str]], left: int = 0) -> None:
    """Indented columns, the first `left` of them flush left. Nothing is wrapped or cut."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        say(f"  {'  '.join(cells)}".rstrip())


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: a number that is not finite is null."""
    return json.dumps(_jsonable(value), indent=indent, allow_nan=False)


def _jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    if isinstance(value, Path):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def name_of(paths: Sequence[Path]) -> str:
    return f"{paths[0]} and {len(paths) - 1:,} more" if paths[1:] else str(paths[0])


def stem_of(path: Path) -> str:
    """A name without its suffixes of packing and of kind. Licel's number is part of its name."""
    plain = path.with_suffix("") if path.suffix.lower() in (".gz", ".xz", ".zst", ".bz2") else path
    return plain.name if plain.suffix[1:].isdecimal() else plain.stem


def fit_command(paths: Path | Sequence[Path], options: Mapping[str, object]) -> str:
    """A `tauflux fit` line that plots these files, ready to paste into the shell."""
    paths = [paths] if isinstance(paths, Path) else paths
    names = [f".{os.sep}{path}" if str(path).startswith("-") else str(path) for path in paths]
    files = [_quoted(name) for name in names]
    start = os.path.commonprefix(names)  # noqa: RUF071
    matching = glob.glob(f"{glob.escape(start)}*") if paths[1:] and start else []  # noqa: PTH207
    if sorted(matching) == sorted(names):
        files = [_quoted(start) + "*"]
    given: list[object] = []
    for flag, value in options.items():
        if value is not None and value is not False:
            given += [flag] if value is True else [flag, value]
    plot = f"{stem_of(paths[0])}{'-fit' if paths[0].suffix.lower() == '.png' else ''}.png"
    return " ".join(["tauflux fit", *files, *(_quoted(str(w)) for w in (*given, "-o", plot))])


def _quoted(word: str) -> str:
    return f'"{word}"' if os.name == "nt" and shlex.quote(word) != word else shlex.quote(word)


@contextmanager
def terminal_bar(label: str, share: Share) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich import progress
    from rich.console import Console, RenderableType

    class Following(progress.Progress):
        def get_renderables(self) -> Iterable[RenderableType]:
            for task in self.task_ids:
                self.update(task, completed=min(share(), 0.99))
            return super().get_renderables()

    with Following(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        bar.add_task(plain(label), total=1.0)
        yield


BAR: ContextVar[Bar] = ContextVar("BAR", default=terminal_bar)  # A notebook has its own.


@contextmanager
def progress_bar(label: str, wanted: bool = True) -> Iterator[Callable[[Share], None]]:
    """Gives a function that is told how to read the share done."""
    shares: list[Share] = [lambda: 0.0]
    with BAR.get()(label, lambda: shares[-1]()) if wanted else nullcontext():
        yield shares.append
