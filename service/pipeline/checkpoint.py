"""A cutter's state as bytes, so that a restart need not read the input from its start."""

import io
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from service.inputs import Cutter
from service.version import VERSION

_PREFIX = f"{VERSION}\n".encode()
_PROFILES = "profiles_before"


def save(cutter: Cutter) -> bytes:
    buffer = io.BytesIO()
    arrays = {**cutter.snapshot(), _PROFILES: np.array(cutter.profiles)}
    np.savez(buffer, allow_pickle=False, **arrays)
    return _PREFIX + zstandard.compress(buffer.getvalue(), 1)


def resume(cutter: Cutter, checkpoint: bytes | None) -> None:
    """Another release's checkpoint is passed over: the store skips the profiles that it has."""
    if arrays := _load(checkpoint):
        del arrays[_PROFILES]
        cutter.restore(arrays)


def profiles_before(checkpoint: bytes | None) -> int:
    """How many profiles a cutter that resumes from here does not yield again."""
    return int(_load(checkpoint).get(_PROFILES, 0))


def _load(checkpoint: bytes | None) -> dict[str, NDArray[Any]]:
    if checkpoint is None or not checkpoint.startswith(_PREFIX):
        return {}
    with np.load(io.BytesIO(zstandard.decompress(checkpoint[len(_PREFIX) :]))) as arrays:
        return dict(arrays)
