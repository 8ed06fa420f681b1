"""Finding the vendor's library, and calling it with declared types."""

import ctypes
import os
import sys
from ctypes import POINTER, c_char, c_double, c_int, c_uint
from typing import Any

from drivers.source import SourceError
from drivers.timeharp.constants import error_advice

LIBRARY_VARIABLE = "TAUFLUX_TH260_LIBRARY"

_INT_OUT = POINTER(c_int)
_DOUBLE_OUT = POINTER(c_double)
_TEXT_8, _TEXT_16, _TEXT_40, _TEXT_16K = (POINTER(c_char * size) for size in (8, 16, 40, 16384))

# Every pointer is an output, so `Library.call` can make buffers of the declared size.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "GetLibraryVersion": (_TEXT_8,),
    "GetErrorString": (_TEXT_40, c_int),
    "OpenDevice": (c_int, _TEXT_8),
    "CloseDevice": (c_int,),
    "Initialize": (c_int, c_int),
    "GetHardwareInfo": (c_int, _TEXT_16, _TEXT_8, _TEXT_16),
    "GetFeatures": (c_int, _INT_OUT),
    "GetBaseResolution": (c_int, _DOUBLE_OUT, _INT_OUT),
    "GetNumOfInputChannels": (c_int, _INT_OUT),
    "SetTimingMode": (c_int,) * 2,
    "SetSyncDiv": (c_int,) * 2,
    "SetSyncCFD": (c_int,) * 3,
    "SetInputCFD": (c_int,) * 4,
    "SetSyncEdgeTrg": (c_int,) * 3,
    "SetInputEdgeTrg": (c_int,) * 4,
    "SetSyncChannelOffset": (c_int,) * 2,
    "SetInputChannelOffset": (c_int,) * 3,
    "SetInputChannelEnable": (c_int,) * 3,
    "SetInputDeadTime": (c_int,) * 3,
    "SetBinning": (c_int,) * 2,
    "SetOffset": (c_int,) * 2,
    "SetTriggerOutput": (c_int,) * 2,
    "SetMeasControl": (c_int,) * 4,
    "SetMarkerEdges": (c_int,) * 5,
    "SetMarkerEnable": (c_int,) * 5,
    "SetMarkerHoldoffTime": (c_int,) * 2,
    "GetResolution": (c_int, _DOUBLE_OUT),
    "GetSyncRate": (c_int, _INT_OUT),
    "GetCountRate": (c_int, c_int, _INT_OUT),
    "GetSyncPeriod": (c_int, _DOUBLE_OUT),
    "GetWarnings": (c_int, _INT_OUT),
    "StartMeas": (c_int,) * 2,
    "ReadFiFo": (c_int, POINTER(c_uint), c_int, _INT_OUT),
    "GetFlags": (c_int, _INT_OUT),
    "CTCStatus": (c_int, _INT_OUT),
    "GetElapsedMeasTime": (c_int, _DOUBLE_OUT),
    "StopMeas": (c_int,),
    "GetHardwareDebugInfo": (c_int, _TEXT_16K),
}
_OUTPUTS = {_INT_OUT, _DOUBLE_OUT, _TEXT_8, _TEXT_16, _TEXT_40, _TEXT_16K}


class CallError(SourceError):
    """The library returned an error code."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.code)


class Library:
    """TH260Lib: the file `path`, else the one that the environment names, else the installed."""

    def __init__(self, path: str | None = None) -> None:
        self.path, dll = _load(path or os.environ.get(LIBRARY_VARIABLE))
        self.handle: int = dll._handle  # The same for one file under any name.
        self._functions = {}
        for name, types in _SIGNATURES.items():
            try:
                function = dll[f"TH260_{name}"]
            except AttributeError:
                raise SourceError(
                    f"{self.path} has no TH260_{name}, so it is not TH260Lib 3.1 or later; "
                    f"install version 3.2, or correct {LIBRARY_VARIABLE}"
                ) from None
            function.argtypes, function.restype = types, c_int
            self._functions[name] = function
        self.version: str = self.call("GetLibraryVersion")
        if self.version.partition(".")[0] != "3":
            raise SourceError(
                f"{self.path} is TH260Lib {self.version}, whose calls may differ from those of "
                "version 3; install version 3.2"
            )

    @property
    def before_3_2(self) -> bool:
        return self.version.split(".")[1:2] in (["0"], ["1"])

    def call(self, name: str, *inputs: Any) -> Any:
        """Call `TH260_<name>`. Returns its one output, or a tuple of its outputs."""
        code, outputs = self._invoke(name, inputs)
        if code < 0:
            failed, texts = self._invoke("GetErrorString", (code,))
            label = "an unknown error" if failed < 0 else texts[0].removeprefix("TH260_ERROR_")
            raise CallError(
                f"TH260_{name} failed with {label} ({code}): {error_advice(code)}", code
            )
        return outputs[0] if len(outputs) == 1 else outputs

    def _invoke(self, name: str, inputs: tuple[Any, ...]) -> tuple[int, tuple[Any, ...]]:
        given, arguments, buffers = iter(inputs), [], []
        for kind in _SIGNATURES[name]:
            if kind in _OUTPUTS:
                buffers.append(kind._type_())
                arguments.append(ctypes.byref(buffers[-1]))
            else:
                arguments.append(next(given))
        code = self._functions[name](*arguments)
        values = (buffer.value for buffer in buffers)
        return code, tuple(v.decode("latin-1") if isinstance(v, bytes) else v for v in values)


def _candidates() -> list[str]:
    if sys.platform == "win32":
        return ["TH260Lib64.dll" if sys.maxsize > 2**32 else "TH260Lib.dll"]
    return [
        "libth260.so",
        "/usr/local/lib64/th260/th260lib.so",
        "/usr/lib64/libth260.so",
        "libth260lib.so",
    ]


def _open(name: str) -> ctypes.CDLL:
    if sys.platform == "win32":
        return ctypes.WinDLL(name)
    return ctypes.CDLL(name)


def _load(path: str | None) -> tuple[str, ctypes.CDLL]:
    names = [path] if path else _candidates()
    for name in names:
        try:
            return name, _open(name)
        except OSError as error:
            absent = isinstance(error, FileNotFoundError) or (
                str(error).startswith(f"{name}: ") and "No such file" in str(error)
            )
            if not absent:
                raise SourceError(
                    f"the card's library cannot be loaded ({error}); it must be TH260Lib, built "
                    "for this system and readable, and SELinux must allow it"
                ) from None
    raise SourceError(
        f"the card's library, TH260Lib, was not found (tried {', '.join(names)}); install it "
        f"from PicoQuant, or set {LIBRARY_VARIABLE} to its file"
    )
