"""Refusing `true` where a number belongs, which pydantic would take as 1."""

from collections.abc import Callable
from typing import Any, TypeVar

from processing.errors import InputError

T = TypeVar("T")


def without_booleans_as_numbers(given: Any, validate: Callable[[Any], T]) -> T:
    """A wrapping validator. It also looks into lists and into the drivers' plain dataclasses."""
    parsed = validate(given)
    _compare(given, parsed, ())
    return parsed


def _compare(given: object, parsed: Any, path: tuple[object, ...]) -> None:
    if isinstance(given, bool) and type(parsed) in (int, float):
        field = ".".join(map(str, path))
        raise InputError(f"this must be a number, not {str(given).lower()}", field)
    if isinstance(given, dict):
        for name in given.keys() & getattr(parsed, "__dict__", {}).keys():
            _compare(given[name], getattr(parsed, name), (*path, name))
    elif isinstance(given, list) and isinstance(parsed, list | tuple):
        for index, pair in enumerate(zip(given, parsed, strict=False)):
            _compare(*pair, (*path, index))
