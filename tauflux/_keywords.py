"""From keywords to a command's parsed options, by the command's own parsers."""

import glob
import os
from collections.abc import Iterable, Mapping
from datetime import timedelta
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from typing import Any

import typer

from processing.errors import InputError
from service.cli import units
from service.cli.app import app
from service.cli.errors import cause

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_PAIRS = ("window", "gate", "background")


def files_in(paths: Paths) -> list[Path]:
    """A pattern such as `night/*` is expanded, as a shell would."""
    found = []
    for each in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(each).expanduser()
        matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
        found += [Path(match) for match in matches] or [path]
    if not found:
        raise InputError("no file is given")
    return found


def parsed(name: str, words: list[str], keywords: Mapping[str, Any]) -> Any:
    """The command's context, as if these words and options had been typed."""
    command = typer.main.get_command(app).commands[name]  # type: ignore[attr-defined]
    options = {
        flag[2:].replace("-", "_"): option
        for option in command.params
        for flag in option.opts
        if flag.startswith("--") and flag != "--json"
    }
    context = command.make_context(name, list(words))
    for keyword, value in keywords.items():
        if keyword not in options:
            close = "".join(f"; did you mean {n}?" for n in get_close_matches(keyword, options, 1))
            raise TypeError(f"{name}() has no keyword {keyword!r}{close}")
        if value is None:
            continue
        option = options[keyword]
        try:
            if keyword in _PAIRS and isinstance(value, tuple | list):
                context.params[option.name] = _pair(keyword, value)
            else:
                context.params[option.name] = _value(command, words, option, value)
        except (typer.TyperException, InputError) as error:
            reason = getattr(error, "message", None) or cause(error)
            raise InputError(f"{keyword}: {reason}", option.name) from None
    return context


def _value(command: Any, words: list[str], option: Any, value: Any) -> Any:
    if option.is_flag or isinstance(value, Mapping):  # A calibration, as `calibrate` returns it
        return value
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        value = int(value)  # shots=1e6
    values = value if option.multiple and isinstance(value, tuple | list) else [value]
    typed = [f"{option.opts[0]}={each}" for each in values]
    try:
        return command.make_context(command.name, [*typed, *words]).params[option.name]
    except typer.BadParameter as error:
        if isinstance(value, Real) and units.NEEDS_UNIT in error.message:
            return float(value)
        raise


def _pair(keyword: str, ends: tuple[Any, ...] | list[Any]) -> Any:
    if len(ends) != 2:
        raise InputError("give its start and its end")
    unit = "m" if keyword == "background" else "s"
    text = ":".join(end if isinstance(end, str) else f"{end}{unit}" for end in ends)
    return text if keyword == "background" else units.interval(text)
