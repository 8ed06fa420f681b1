"""A sort of small integers that is several times quicker than NumPy's."""

import numpy as np

from processing.arrays import Ints
from processing.jit import kernel

_MAX_DIGIT_BITS = 12
DIGITS = 2**_MAX_DIGIT_BITS


@kernel
def radix_sort(keys: Ints, bits: int, spare: Ints, places: Ints) -> Ints:
    """Sort keys below 2^bits, into `keys` or into `spare`, which is as long. Returns that one.

    `places` is working space for `DIGITS` numbers.
    """
    widest = 3
    while widest < _MAX_DIGIT_BITS and 1 << widest < keys.size:
        widest += 1
    passes = -(-bits // widest)
    digit_bits = -(-bits // passes)
    mask = (1 << digit_bits) - 1
    for shift in range(0, bits, digit_bits):
        places[: mask + 1] = 0
        for i in range(keys.size):
            places[np.uint64((keys[i] >> shift) & mask)] += 1
        total = 0
        for digit in range(mask + 1):
            places[digit], total = total, total + places[digit]
        for i in range(keys.size):
            key = keys[i]
            place = places[np.uint64((key >> shift) & mask)]
            places[np.uint64((key >> shift) & mask)] = place + 1
            spare[np.uint64(place)] = key
        keys, spare = spare, keys
    return keys
