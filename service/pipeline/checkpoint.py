"""A stream's state as bytes, so that a restart need not read the raw file from its start."""

import io

import numpy as np
import zstandard

from service.analysis.stream import ProfileStream
from service.version import VERSION

_PREFIX = f"{VERSION}\n".encode()


def save(stream: ProfileStream) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **stream.snapshot())
    return _PREFIX + zstandard.compress(buffer.getvalue(), 1)


def resume(stream: ProfileStream, checkpoint: bytes | None) -> None:
    """Another release's checkpoint is passed over: the store skips the profiles that it has."""
    if checkpoint is not None and checkpoint.startswith(_PREFIX):
        with np.load(io.BytesIO(zstandard.decompress(checkpoint[len(_PREFIX) :]))) as arrays:
            stream.restore(dict(arrays))
