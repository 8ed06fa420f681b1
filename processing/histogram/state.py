"""What a histogrammer carries from one chunk to the next, and how that is saved."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Ints

Snapshot = Mapping[str, NDArray[Any]]


class Resumable:
    """`STATE` names the attributes that change: numbers, arrays, or parts with a `snapshot`."""

    STATE: ClassVar[tuple[str, ...]] = ()

    def snapshot(self) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = {}
        for name in self.STATE:
            if hasattr(value := getattr(self, name), "snapshot"):
                arrays |= {f"{name}.{key}": array for key, array in value.snapshot().items()}
            elif value is not None:
                arrays[name] = np.array(value)
        return arrays

    def restore(self, snapshot: Snapshot) -> None:
        for name in self.STATE:
            if hasattr(value := getattr(self, name), "snapshot"):
                own = (key for key in snapshot if key.startswith(f"{name}."))
                value.restore({key.removeprefix(f"{name}."): snapshot[key] for key in own})
            elif value is not None:
                saved = snapshot[name]
                setattr(self, name, saved.copy() if saved.ndim else saved.item())


class Queue:
    """Rising integers that join at the back and leave at the front, with little copying."""

    def __init__(self) -> None:
        self._store = np.empty(0, np.int64)
        self._front = self._back = 0

    def __len__(self) -> int:
        return self._back - self._front

    @property
    def items(self) -> Ints:
        return self._store[self._front : self._back]

    def count_below(self, value: int) -> int:
        return int(self.items.searchsorted(value))

    def room(self, size: int) -> Ints:
        """Space behind the items. Fill its start, and then call `grow`."""
        if self._back + size > self._store.size:
            items = self.items
            if 2 * items.size + size > self._store.size:
                self._store = np.empty(3 * items.size + size, np.int64)
            self._store[: items.size] = items
            self._front, self._back = 0, items.size
        return self._store[self._back : self._back + size]

    def grow(self, count: int) -> None:
        self._back += count

    def append(self, values: Ints | list[int]) -> None:
        self.room(len(values))[:] = values
        self.grow(len(values))

    def pop(self, count: int) -> Ints:
        """The first items, valid until the queue next grows."""
        self._front += count
        return self._store[self._front - count : self._front]

    def remove(self, start: int, stop: int) -> None:
        if start < stop:
            rest = self.items[stop:].copy()
            self._back = self._front + start
            self.append(rest)

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return {"items": self.items.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self._front = self._back = 0
        self.append(snapshot["items"])
