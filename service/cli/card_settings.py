"""The card's settings on the command line, as `--set inputs.0.level_v=0.5`."""

import json
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter, ValidationError

from drivers.timeharp import TimeHarpSettings
from processing.errors import InputError
from service.acquisition.request import TimeHarp

_LISTS: dict[str, Any] = {"inputs": {}, "markers": None}  # With what an entry is by default
_MOST_ENTRIES = 4


def card_settings(assignments: Iterable[str]) -> TimeHarpSettings:
    """Names and values are those of a request's `source`."""
    given: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        *parents, last = name.split(".")
        place: Any = given
        for parent in parents:
            place = place.setdefault(parent, {}) if isinstance(place, dict) else None
        if not (equals and last and isinstance(place, dict)):
            raise InputError(f"--set {assignment}: write a setting like sync.level_v=0.5")
        place[last] = _value(name, text)
    for name, default in _LISTS.items():
        if isinstance(entries := given.get(name), dict):
            numbers = [str(number) for number in range(_MOST_ENTRIES)]
            if strays := entries.keys() - numbers:
                raise InputError(f"--set {name}.{min(strays)}: {name} are numbered from 0 to 3")
            given[name] = [
                entries.get(n, default) for n in numbers if n <= max(entries, default="")
            ]
    try:
        return TypeAdapter(TimeHarp).validate_python(given | {"kind": "timeharp"}).plain()
    except ValidationError as error:
        first = error.errors()[0]
        unknown = first["type"] == "unexpected_keyword_argument"
        cause = (
            "there is no such setting" if unknown else first["msg"].removeprefix("Value error, ")
        )
        where = ".".join(map(str, first["loc"]))
        raise InputError(f"{f'--set {where}'.strip()}: {cause}") from None


def _value(name: str, text: str) -> object:
    if name != "serial":
        with suppress(ValueError):
            return json.loads(text)
    return text
