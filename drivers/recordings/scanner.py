"""The fast path through a table of time tags: rows of plain whole numbers."""

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Ints, Records
from processing.jit import kernel

_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH, _PERCENT, _DOT, _SLASH, _ZERO = b'\t\n\r "#%./0'


@kernel
def scan_rows(
    data: NDArray[np.uint8],
    position: int,
    separator: int,
    shifts: Ints,
    largest: Ints,
    records: Records,
    count: int,
    line: int,
) -> tuple[int, int, int, int]:
    """Pack rows into `records[count:]` until that is full, or a row is incomplete or not plain.

    `shifts` gives each column's place in a record, or -1 for a column to pass over. Returns the
    position of the first row not taken, its end if it is whole but not plain (else 0), and the new
    `count` and `line`.
    """
    # No loop below runs past a line end, so ending on one spares them a check at every byte.
    end = len(data)
    if end and data[end - 1] == _CR:
        end -= 1
    while end > position and data[end - 1] != _LF and data[end - 1] != _CR:
        end -= 1
    one = np.uint64(1)  # Unsigned indices need no wrapping.
    while position < end and count < len(records):
        at = np.uint64(position)
        byte = data[at]
        if byte in (_LF, _CR):
            position += 2 if byte == _CR and data[at + one] == _LF else 1
            line += 1
            continue
        record = column = found = 0
        plain = True
        comment = byte in (_HASH, _PERCENT, _SLASH)
        while True:
            while byte == _SPACE:
                at += one
                byte = data[at]
            quote = byte == _QUOTE and not comment
            if quote:
                at += one
                byte = data[at]
            first = at
            value = 0
            while _ZERO <= byte <= _ZERO + 9:
                value = value * 10 + (byte - _ZERO)
                at += one
                byte = data[at]
            number = bool(first < at <= first + np.uint64(9))
            if byte == _DOT and data[at + one] == _ZERO:  # As a column of floats is saved
                at += np.uint64(2)
                byte = data[at]
            while quote:
                if byte == _QUOTE:
                    quote = data[at + one] == _QUOTE
                    at += np.uint64(quote)
                    number &= not quote
                else:
                    number = False
                    plain &= byte != _LF and byte != _CR
                at += one
                if at >= np.uint64(end):
                    return position, 0, count, line
                byte = data[at]
            while byte != separator and byte != _LF and byte != _CR:
                number &= byte == _SPACE
                plain &= byte != 0 and (separator != _SPACE or byte != _TAB)
                at += one
                byte = data[at]
            if column >= len(shifts):
                plain &= bool(at == first)
            elif shifts[column] >= 0:
                plain &= number and value <= largest[column]
                record |= value << shifts[column]
                found += 1
            column += 1
            at += one
            if byte != separator:
                break
            byte = data[at]
        if byte == _CR and data[at] == _LF:
            at += one
        if comment or not plain or found < 3:
            return position, int(np.int64(at)), count, line
        records[count] = record
        count += 1
        line += 1
        position = int(np.int64(at))
    return position, 0, count, line
