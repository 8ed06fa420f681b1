"""Loading the library, finding cards, and saying what is missing."""

import ctypes
import ctypes.util
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from drivers.source import SourceBusyError, SourceError
from drivers.timeharp import Card, diagnosis, library, list_devices
from drivers.timeharp.constants import RateWarning
from processing.errors import InputError
from tests.drivers.timeharp_support import Run, assert_all_kept, standin_fixture  # noqa: F401
from tests.standin.card import NANO, StandIn, fail


def test_cards_are_listed_with_live_rates_and_released(standin, monkeypatch):
    card = standin(cards=2, warnings=0x10, **NANO)
    monkeypatch.setenv("TAUFLUX_TH260_LIBRARY", card.library)
    devices = list_devices()
    assert (devices.library_version, devices.problems, len(devices.cards)) == ("3.2", (), 2)
    assert devices.cards[1] == Card(
        index=1,
        serial="1030002",
        model="TimeHarp 260 N",
        features=("dll_licence", "tttr", "markers", "trigger_output"),
        resolution_s=250e-12,
        sync_rate_hz=14_300,
        input_rates_hz=(500_000, 250_000),
        warnings=("INPT_RATE_ZERO: no input counts; check the detector, its cable and level_v",),
    )
    assert len(card.calls("CloseDevice")) == 2


def test_the_argument_outranks_the_environment_and_the_search(standin, monkeypatch):
    installed, named, given = standin(), standin(), standin()
    monkeypatch.setattr(library, "_candidates", lambda: ["/absent/th260.so", installed.library])
    monkeypatch.delenv("TAUFLUX_TH260_LIBRARY", raising=False)
    assert library.Library().path == installed.library
    monkeypatch.setenv("TAUFLUX_TH260_LIBRARY", named.library)
    assert library.Library().path == named.library
    assert library.Library(given.library).path == given.library


def test_windows_loads_the_dll_with_its_own_convention(standin, monkeypatch):
    card, asked = standin(), []
    monkeypatch.delenv("TAUFLUX_TH260_LIBRARY", raising=False)
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", "win32")
        patch.setattr(
            ctypes, "WinDLL", lambda n: asked.append(n) or ctypes.CDLL(card.library), raising=False
        )
        version = library.Library().version
    assert (version, asked) == ("3.2", ["TH260Lib64.dll"])


def test_a_wrong_library_is_named(standin, tmp_path):
    text = tmp_path / "notes.so"
    text.write_text("no library at all")
    for path, message in [
        (str(tmp_path / "absent.so"), "was not found (tried "),
        (str(text), "cannot be loaded"),
        (ctypes.util.find_library("m"), "has no TH260_GetLibraryVersion"),
        (standin(version=4.0).library, "is TH260Lib 4.0"),
    ]:
        devices = list_devices(path)
        assert (devices.library_version, devices.cards) == (None, ())
        assert message in devices.problems[0]
        assert path in devices.problems[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cards": 0}, diagnosis.why_no_card()),
        ({"open_error": -11}, "DEVICE_LOCKED (-11): the card probably lacks the licence"),
        ({"faults": [fail("Initialize", -11)]}, "the card probably lacks the licence"),
        ({"features": 0x02}, "card 1030001 lacks the licence"),
        ({"features": 0x01}, "card 1030001 lacks time tagging"),
        ({"open_error": -12}, "driver and TH260Lib from the same release"),
    ],
)
def test_an_unusable_card_says_why(standin, options, message):
    card = standin(**options)
    (problem,) = list_devices(card.library).problems
    assert message in problem
    with pytest.raises(SourceError) as caught:
        Run(card, 0.01).go()
    assert message in str(pickle.loads(pickle.dumps(caught.value)))
    assert len(card.calls("OpenDevice")) == len(card.calls("CloseDevice"))


def test_each_missing_link_on_linux_is_told_apart(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.platform", "linux")
    assert "no TimeHarp 260 is on the PCIe bus" in diagnosis.system_problem(tmp_path)
    slot = tmp_path / "sys/bus/pci/devices/slot"
    slot.mkdir(parents=True)
    (slot / "vendor").write_text("0x10ee\n")
    (slot / "device").write_text("0x1012\n")
    assert "kernel driver is not loaded" in diagnosis.system_problem(tmp_path)
    (tmp_path / "sys/module/th260pcie").mkdir(parents=True)
    assert "/dev/th260pcie0 is missing" in diagnosis.system_problem(tmp_path)
    (tmp_path / "dev").mkdir()
    (tmp_path / "dev/th260pcie0").touch()
    assert diagnosis.system_problem(tmp_path) is None
    monkeypatch.setattr("os.access", lambda *_: False)  # File modes do not bind root.
    assert "no permission to read and write" in diagnosis.system_problem(tmp_path)


def test_a_card_is_chosen_by_serial_and_never_by_chance(standin):
    card = standin(cards=3)
    assert Run(card, 0.01, serial="01030002").go().info.settings["serial"] == "1030002"
    with pytest.raises(InputError, match="several cards"):
        Run(card, 0.01).go()
    with pytest.raises(InputError, match="found 1030001, 1030002, 1030003"):
        Run(card, 0.01, serial="7654321").go()
    with closing(Run(card, serial="1030001").source) as first:
        first.open()
        assert Run(card, 0.01, serial="1030003").go().count == 10_000
        with pytest.raises(SourceBusyError):
            Run(card, 0.01, serial="1030001").go()
    assert len(card.calls("OpenDevice")) == len(card.calls("CloseDevice"))


def test_a_listing_does_not_disturb_a_run_in_the_same_process(standin):
    card, seen = standin(), set()
    run = Run(card, 0.1, each=lambda _: seen.update(list_devices(card.library).cards)).go()
    assert seen == {Card(0, busy=True)}
    assert_all_kept(run, card)


def test_listings_at_once_each_see_the_card(standin):
    card = standin()
    library.Library(card.library)
    with ThreadPoolExecutor(3) as pool:
        listings = list(pool.map(list_devices, [card.library] * 3))
    assert [devices.cards[0].serial for devices in listings] == ["1030001"] * 3


def test_every_warning_comes_out_by_name(standin):
    warnings = Run(standin(warnings=0x3F77), 0.01).go().status["warnings"]
    assert [line.split(":")[0] for line in warnings[:-1]] == [each.name for each in RateWarning]
    assert "unknown card warning 0x20" in warnings[-1]


def test_the_library_writes_past_no_buffer(standin, monkeypatch):
    """The stand-in fills each output to its documented size; a guard lies behind each."""
    guarded = []

    def with_guard(buffer):
        size = ctypes.sizeof(buffer)
        ctypes.resize(buffer, size + 20_000)
        ctypes.memset(ctypes.addressof(buffer) + size, 0xA5, 20_000)
        guarded.append((buffer, size))
        return ctypes.pointer(buffer)

    monkeypatch.setattr(ctypes, "byref", with_guard)
    with pytest.raises(SourceError, match=r"STATUS_FAIL .* lane 0 down"):
        Run(standin(faults=[fail("GetElapsedMeasTime", -48)]), 0.01, mode="T3").go()
    assert {size for _, size in guarded} == {4, 8, 16, 40, 16384}
    for buffer, size in guarded:
        assert ctypes.string_at(ctypes.addressof(buffer) + size, 20_000) == b"\xa5" * 20_000


def test_the_standin_notices_misuse(tmp_path):
    card = StandIn(tmp_path, **NANO)
    loaded = library.Library(card.library)
    loaded.call("OpenDevice", 0)
    misuses = [
        ("GetFlags",),
        ("Initialize", 1),
        ("GetSyncRate",),
        ("GetWarnings",),
        ("SetSyncDiv", 16),
        ("SetSyncCFD", -50, -10),
        ("SetInputChannelEnable", 2, 1),
        ("StartMeas", 1000),
        ("ReadFiFo", (ctypes.c_uint * 100)(), 100),
    ]
    for name, *arguments in misuses:
        with pytest.raises(library.CallError):
            loaded.call(name, 0, *arguments)
        loaded.call("Initialize", 0, 2)
    loaded.call("CloseDevice", 0)
    assert [line.split()[1] for line in card.violations] == [name for name, *_ in misuses]
