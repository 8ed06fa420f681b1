"""A sort of small integers that is several times quicker than NumPy's."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from processing.jit import kernel

Keys = NDArray[Any]  # Of either integer width


@kernel
def radix_sort(keys: Keys, bits: int, spare: Keys) -> Keys:
    """Sort keys below 2^bits, into `keys` or into `spare`, which is as long. Returns that one."""
    passes = -(-bits // min(max(int(np.log2(keys.size)) + 1, 4), 12))
    digit_bits = -(-bits // passes)
    mask = (1 << digit_bits) - 1
    places = np.empty(mask + 1, np.uint32)
    for shift in range(0, bits, digit_bits):
        places[:] = 0
        for i in range(keys.size):
            places[np.uint64(keys[i] >> shift & mask)] += 1
        total = 0
        for digit in range(mask + 1):
            places[digit], total = total, total + places[digit]
        for i in range(keys.size):
            key = keys[i]
            own = np.uint64(key >> shift & mask)
            place = places[own]
            spare[place], places[own] = key, place + 1
        keys, spare = spare, keys
    return keys
