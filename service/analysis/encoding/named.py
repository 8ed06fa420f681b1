"""Encoding 2: a dataclass's fields by name, each array with its own type and shape.

A piece is the version byte, a 32-bit length and a Zstandard frame of that length. The frame holds
a 32-bit length, a JSON object of that length, and the arrays in the order in which it names them.
A nested dataclass is a nested object, and an array `{"@": [type, shape, packing...]}`. So a field
with a default can be added without a new version, but none can be renamed.
"""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from service.analysis.encoding.planes import Body, compress, pack

VERSION = 2
_ARRAY = "@"

T = TypeVar("T")


def fields_of(value: Any) -> dict[str, Any]:
    """Those of a dataclass that are not left at None."""
    given = ((field, getattr(value, field.name)) for field in fields(value))
    return {field.name: item for field, item in given if not item is field.default is None}


def encode(values: Mapping[str, Any], *, quickly: bool = False) -> bytes:
    """One piece. A blob is one or more, which together hold a dataclass's fields."""
    arrays: list[NDArray[Any]] = []

    def describe(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if not isinstance(item, np.ndarray):
            return fields_of(item)
        item = item.astype(item.dtype.newbyteorder("<"), copy=False)
        stored, packing = (item, [item.dtype.str]) if quickly else pack(item)
        arrays.append(stored)
        return {_ARRAY: [item.dtype.str, item.shape, *packing]}

    header = json.dumps(values, default=describe, separators=(",", ":")).encode()
    return bytes([VERSION]) + _with_length(compress(_with_length(header), arrays))


def piece_size(blob: bytes) -> int:
    """Of the first piece, in bytes."""
    if blob[0] != VERSION:
        raise ValueError(f"arrays in encoding {blob[0]} need a newer tauflux")
    return 5 + int.from_bytes(blob[1:5], "little")


def decode(kind: type[T], blob: bytes) -> T:
    values: dict[str, Any] = {}
    while blob:
        size = piece_size(blob)
        body, blob = Body(blob[5:size]), blob[size:]
        header = json.loads(body.take(int.from_bytes(body.take(4), "little")))
        values |= _fields(kind, header, body)
    return kind(**values)


def decode_arrays(blob: bytes, names: Collection[str]) -> dict[str, NDArray[Any]]:
    """Some arrays of the first piece. No nested dataclass may come before them."""
    body = Body(blob[5 : piece_size(blob)])
    found = {}
    for name, item in json.loads(body.take(int.from_bytes(body.take(4), "little"))).items():
        if name in names:
            found[name] = _value(None, item, body)
        elif isinstance(item, dict) and len(found) < len(names):
            _, shape, stored, *_ = item[_ARRAY]
            body.take(math.prod(shape) * np.dtype(stored).itemsize)
    return found


def _with_length(content: bytes) -> bytes:
    return len(content).to_bytes(4, "little") + content


def _fields(kind: Any, items: dict[str, Any], body: Body) -> dict[str, Any]:
    kinds = _field_kinds(kind)
    if unknown := items.keys() - kinds.keys():
        raise ValueError(f"arrays with the field {min(unknown)} need a newer tauflux")
    return {name: _value(kinds[name], item, body) for name, item in items.items()}


def _value(kind: Any, item: Any, body: Body) -> Any:
    if isinstance(item, list):
        return tuple(_value(kind, each, body) for each in item)
    if not isinstance(item, dict):
        return item
    if _ARRAY not in item:
        return kind(**_fields(kind, item, body))
    dtype, shape, *packing = item[_ARRAY]
    return body.unpack(dtype, math.prod(shape), packing).reshape(shape)


@cache
def _field_kinds(kind: type) -> dict[str, Any]:
    """By field, the dataclass that it holds, alone, optionally or in a tuple. Else None."""
    return {
        name: next(filter(is_dataclass, (hint, *get_args(hint))), None)
        for name, hint in get_type_hints(kind).items()
    }
