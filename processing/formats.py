"""What a stream of records means: its layout and its units."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum

from processing.errors import InputError


class Mode(StrEnum):
    """T2 tags every event with its time; T3 tags a photon with its shot and its delay."""

    T2 = "T2"
    T3 = "T3"


class RecordType(IntEnum):
    """The record layouts, valued by their code in a PTU header."""

    TIMEHARP260N_T2 = 0x00010205
    TIMEHARP260N_T3 = 0x00010305
    TIMEHARP260P_T2 = 0x00010206
    TIMEHARP260P_T3 = 0x00010306
    MULTIHARP_T2 = 0x00010207
    MULTIHARP_T3 = 0x00010307
    HYDRAHARP2_T2 = 0x01010204
    HYDRAHARP2_T3 = 0x01010304
    HYDRAHARP1_T2 = 0x00010204
    HYDRAHARP1_T3 = 0x00010304
    PICOHARP300_T2 = 0x00010203
    PICOHARP300_T3 = 0x00010303

    @property
    def mode(self) -> Mode:
        return Mode(self.name[-2:])

    @property
    def label(self) -> str:
        """The name that users type, such as `timeharp260p-t2`."""
        return self.name.lower().replace("_", "-")

    @classmethod
    def from_label(cls, label: str) -> "RecordType":
        for member in cls:
            if member.label == label.strip().lower():
                return member
        known = ", ".join(member.label for member in cls)
        raise InputError(f"unknown record type {label!r}; use one of {known}", "record_type")


@dataclass(frozen=True)
class RecordFormat:
    """A layout with its units.

    `tick_s` is the unit of a T2 time tag or of a T3 delay. `sync_period_s` and `offset_s` belong
    to T3, where a photon's delay is `offset_s + dtime * tick_s`.
    """

    record_type: RecordType
    tick_s: float
    sync_period_s: float | None = None
    offset_s: float = 0.0

    @property
    def mode(self) -> Mode:
        return self.record_type.mode
