"""The vendor library's numbers, with what a user can do about each condition."""

from enum import IntEnum, IntFlag

MAX_CARDS = 4
READ_RECORDS = 131_072  # The largest read; a multiple of 128.
MAX_MEASUREMENT_MS = 360_000_000  # 100 hours
MAX_BINNING = 21
T3_SPAN_TICKS = 32_768
METER_STEP_HZ = 10  # The rate meters count for 100 ms.
METER_SETTLE_S = 0.15
TRIGGER_STEP_S = 100e-9
MAX_TRIGGER_STEPS = 16_777_215
INPUT_DEADTIMES_S = (24e-9, 44e-9, 66e-9, 88e-9, 112e-9, 135e-9, 160e-9, 180e-9)  # By code
PICO_DEADTIME_S = 25e-9
LONG_RANGE_DEADTIME_S = 2.5e-9
NANO_DEADTIME_S = 2e-9


class Feature(IntFlag):
    DLL_LICENCE = 0x01
    TTTR = 0x02
    MARKERS = 0x04
    LONG_RANGE = 0x08
    TRIGGER_OUTPUT = 0x10
    PROGRAMMABLE_DEADTIME = 0x20


class Flag(IntFlag):
    FIFOFULL = 0x02
    SYNC_LOST = 0x04
    EVTS_DROPPED = 0x08
    SYSERROR = 0x10
    SOFTERROR = 0x20


class RateWarning(IntFlag):
    SYNC_RATE_ZERO = 0x0001
    SYNC_RATE_VERY_LOW = 0x0002
    SYNC_RATE_TOO_HIGH = 0x0004
    INPT_RATE_ZERO = 0x0010
    INPT_RATE_TOO_HIGH = 0x0040
    INPT_RATE_RATIO = 0x0100
    DIVIDER_GREATER_ONE = 0x0200
    TIME_SPAN_TOO_SMALL = 0x0400
    OFFSET_UNNECESSARY = 0x0800
    DIVIDER_TOO_SMALL = 0x1000
    COUNTS_DROPPED = 0x2000


class ErrorCode(IntEnum):
    """The codes that the driver acts on. The library itself names the others."""

    DEVICE_OPEN_FAIL = -1
    DEVICE_BUSY = -2
    DEVICE_VERSION_MISMATCH = -9
    DEVICE_LOCKED = -11
    DEVICE_DRIVERVER_MISMATCH = -12
    INSTANCE_RUNNING = -16
    INVALID_ARGUMENT = -17
    INVALID_MODE = -18
    INVALID_OPTION = -19
    DMA_FAIL = -24
    STATUS_FAIL = -48
    UNSUPPORTED_FUNCTION = -80


_RESET = (
    "power the computer off and on, turn off PCIe power saving (ASPM) and suspend, "
    "and contact PicoQuant if it persists"
)
_REFUSED = "the card refuses this setting; check it against the card's model and options"
_ERROR_ADVICE: dict[int, str] = {
    ErrorCode.DEVICE_OPEN_FAIL: "check that the card is seated and its driver is loaded",
    ErrorCode.DEVICE_BUSY: "close the other program, or stop the other run, that holds the card",
    ErrorCode.DEVICE_VERSION_MISMATCH: "the card's firmware needs a newer TH260Lib; install 3.2",
    ErrorCode.DEVICE_LOCKED: (
        "the card probably lacks the licence for the library (the DLL option), which PicoQuant "
        "sells; if it has one, close every other program that uses the card"
    ),
    ErrorCode.DEVICE_DRIVERVER_MISMATCH: "install the driver and TH260Lib from the same release",
    ErrorCode.INSTANCE_RUNNING: "a measurement is running already; stop it first",
    ErrorCode.INVALID_ARGUMENT: _REFUSED,
    ErrorCode.INVALID_MODE: _REFUSED,
    ErrorCode.INVALID_OPTION: _REFUSED,
    ErrorCode.UNSUPPORTED_FUNCTION: _REFUSED,
    ErrorCode.DMA_FAIL: f"try the IOMMU in pass-through mode (iommu=pt); otherwise {_RESET}",
}
_FLAG_ADVICE = {
    Flag.FIFOFULL: (
        "the card's buffer overran and records were lost; lower the count rate, "
        "or record to a faster disk"
    ),
    Flag.SYNC_LOST: "the sync signal stopped; check the laser, the sync cable and sync.level_v",
    Flag.EVTS_DROPPED: "the inputs could not keep up and lost events; attenuate the light",
    Flag.SYSERROR: f"the card reports a hardware fault; {_RESET}",
    Flag.SOFTERROR: "the library reports a fault of its own; start again, and update TH260Lib",
}
_WARNING_ADVICE = {
    RateWarning.SYNC_RATE_ZERO: "no sync pulses; check the laser, the cable and sync.level_v",
    RateWarning.SYNC_RATE_VERY_LOW: "the sync is under 100 Hz; check sync.level_v, or use T2",
    RateWarning.SYNC_RATE_TOO_HIGH: "the sync is over 40 MHz; raise sync_divider",
    RateWarning.INPT_RATE_ZERO: "no input counts; check the detector, its cable and level_v",
    RateWarning.INPT_RATE_TOO_HIGH: (
        "the inputs total over 40 MHz, so the card's buffer will overrun; attenuate the light"
    ),
    RateWarning.INPT_RATE_RATIO: (
        "an input exceeds 5 % of the sync rate; usual in lidar, and the fit allows for it"
    ),
    RateWarning.DIVIDER_GREATER_ONE: "the divider is not needed and adds jitter; set it to 1",
    RateWarning.TIME_SPAN_TOO_SMALL: (
        "photons later than 32,768 ticks are not recorded; raise resolution_s if you need them"
    ),
    RateWarning.OFFSET_UNNECESSARY: "the span covers the whole period; set offset_s to 0",
    RateWarning.DIVIDER_TOO_SMALL: "the divided sync is over 40 MHz; raise sync_divider",
    RateWarning.COUNTS_DROPPED: "the inputs lost events in a burst; attenuate the light",
}


def error_advice(code: int) -> str:
    return _ERROR_ADVICE.get(code, _RESET)


def describe_flags(flags: Flag) -> list[str]:
    return [f"{flag.name}: {advice}" for flag, advice in _FLAG_ADVICE.items() if flag & flags]


def describe_warnings(bits: int) -> list[str]:
    lines = [f"{bit.name}: {advice}" for bit, advice in _WARNING_ADVICE.items() if bit & bits]
    if unknown := bits & ~sum(RateWarning):
        lines.append(f"unknown card warning {unknown:#x}; see the manual of your TH260Lib")
    return lines
