"""Encoding 2: a dataclass's fields by name, each array with its own type and shape.

The frame holds a 32-bit length, a JSON object of that length, and the arrays in the order in which
the object names them. A nested dataclass is a nested object, and an array `{"@": [type, shape]}`.
So a field with a default can be added without a new version, but none can be renamed.
"""

import json
import math
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from service.analysis.encoding.planes import Body, compress, differences

VERSION = 2
_ARRAY = "@"

T = TypeVar("T")


def encode(value: object) -> bytes:
    arrays: list[NDArray[Any]] = []

    def describe(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, np.ndarray):
            item = item.astype(item.dtype.newbyteorder("<"), copy=False)
            arrays.append(differences(item) if item.dtype == "<f4" else item)
            return {_ARRAY: [item.dtype.str, item.shape]}
        given = ((field, getattr(item, field.name)) for field in fields(item))
        return {field.name: each for field, each in given if not each is field.default is None}

    header = json.dumps(value, default=describe, separators=(",", ":")).encode()
    return bytes([VERSION]) + compress(len(header).to_bytes(4, "little") + header, arrays)


def decode(kind: type[T], blob: bytes) -> T:
    if blob[0] != VERSION:
        raise ValueError(f"arrays in encoding {blob[0]} need a newer tauflux")
    body = Body(blob[1:])
    header = json.loads(body.take(int.from_bytes(body.take(4), "little")))
    value: T = _build(kind, header, body)
    return value


def _build(kind: Any, item: Any, body: Body) -> Any:
    if isinstance(item, list):
        return tuple(_build(kind, each, body) for each in item)
    if not isinstance(item, dict):
        return item
    if _ARRAY in item:
        dtype, shape = item[_ARRAY]
        size = math.prod(shape)
        return (body.floats(size) if dtype == "<f4" else body.array(dtype, size)).reshape(shape)
    kinds = _field_kinds(kind)
    if unknown := item.keys() - kinds.keys():
        raise ValueError(f"arrays with the field {min(unknown)} need a newer tauflux")
    return kind(**{name: _build(kinds[name], each, body) for name, each in item.items()})


@cache
def _field_kinds(kind: type) -> dict[str, Any]:
    """By field, the dataclass that it holds, alone, optionally or in a tuple. Else None."""
    return {
        name: next(filter(is_dataclass, (hint, *get_args(hint))), None)
        for name, hint in get_type_hints(kind).items()
    }
