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
    counts, places = np.zeros(mask + 1, np.uint32), np.empty(mask + 1, np.uint32)
    for i in range(keys.size):
        counts[np.uint64(keys[i] & mask)] += 1
    for shift in range(0, bits, digit_bits):
        total = 0
        for digit in range(mask + 1):
            places[digit], total = total, total + counts[digit]
        counts[:] = 0
        for i in range(keys.size):
            digits = np.int64(keys[i]) >> shift
            place = places[np.uint64(digits & mask)]
            places[np.uint64(digits & mask)] = place + 1
            spare[place] = keys[i]
            counts[np.uint64((digits >> digit_bits) & mask)] += 1  # For the next pass
        keys, spare = spare, keys
    return keys
