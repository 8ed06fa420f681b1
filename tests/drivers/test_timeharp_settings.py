"""Settings: what reaches the library, what is stored, and what is refused."""

import json
import math
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.source import SourceError
from drivers.timeharp import InputSettings, SyncSettings, TimeHarpSettings, TimeHarpSource
from processing.errors import InputError
from processing.formats import RecordFormat, RecordType
from tests.drivers.timeharp_support import Run, standin_fixture  # noqa: F401
from tests.standin.card import NANO, StandIn


def opened(card, **fields):
    with closing(TimeHarpSource(TimeHarpSettings(**fields), None, card.library)) as source:
        return source.open()


@pytest.mark.parametrize(
    ("options", "fields", "record_type", "tick_s", "deadtimes_s"),
    [
        ({}, {}, "TIMEHARP260P_T2", 25e-12, {0: 25e-9, 1: 25e-9}),
        ({"inputs": 1, "features": 3}, {}, "TIMEHARP260P_T2", 25e-12, {0: 25e-9}),
        ({}, {"long_range": True}, "TIMEHARP260P_T2", 2.5e-9, {0: 2.5e-9, 1: 2.5e-9}),
        (NANO, {}, "TIMEHARP260N_T2", 250e-12, {0: 2e-9, 1: 2e-9}),
        (NANO | {"base_ps": 1000}, {}, "TIMEHARP260N_T2", 1e-9, {0: 2e-9, 1: 2e-9}),
        # 14.3 kHz is 69.9 µs: 32,768 ticks must reach that far.
        ({}, {"mode": "T3"}, "TIMEHARP260P_T3", 3.2e-9, {0: 25e-9, 1: 25e-9}),
        (NANO, {"mode": "T3"}, "TIMEHARP260N_T3", 4e-9, {0: 2e-9, 1: 2e-9}),
        (NANO, {"mode": "T3", "offset_s": 40e-6}, "TIMEHARP260N_T3", 1e-9, {0: 2e-9, 1: 2e-9}),
    ],
)
def test_the_defaults_run_on_every_model(
    standin, options, fields, record_type, tick_s, deadtimes_s
):
    run = Run(standin(**options), 0.01, **fields).go()
    assert run.count == 10_000
    assert run.info.format.record_type == RecordType[record_type]
    assert run.info.format.tick_s == tick_s == run.info.settings["resolution_s"]
    assert run.info.input_deadtime_s == deadtimes_s


def test_every_pico_setting_reaches_the_library_and_is_stored(standin):
    card = standin(sync_hz=8e7)
    info = opened(
        card,
        mode="T3",
        sync=SyncSettings(level_v=-0.3004, zero_cross_v=-0.02, offset_s=-1.5e-9),
        sync_divider=2,
        inputs=(
            InputSettings(enabled=False),
            InputSettings(level_v=-1.2, offset_s=99.999e-9, deadtime_s=45e-9),
        ),
        resolution_s=400e-12,
        offset_s=2e-6,
        markers=(None, "rising", "falling"),
        marker_holdoff_s=25.5e-6,
    )
    assert {
        "Initialize 3",
        "SetSyncCFD -300 -20",
        "SetSyncChannelOffset -1500",
        "SetSyncDiv 2",
        "SetInputChannelEnable 0 0",
        "SetInputChannelEnable 1 1",
        "SetInputCFD 0 -50 -10",
        "SetInputCFD 1 -1200 -10",
        "SetInputChannelOffset 1 99999",
        "SetInputDeadTime 0 0",
        "SetInputDeadTime 1 1",
        "SetBinning 4",
        "SetOffset 2000",
        "SetMarkerEnable 0 1 1 0",
        "SetMarkerEdges 0 1 0 0",
        "SetMarkerHoldoffTime 25500",
    } <= set(card.log())
    assert info.format == RecordFormat(RecordType.TIMEHARP260P_T3, 400e-12, 12.5e-9, 2e-6)
    assert info.input_deadtime_s == {1: 44e-9}
    stored = json.loads(json.dumps(info.settings))
    assert stored == info.settings
    assert stored.keys() >= TimeHarpSettings.__dataclass_fields__.keys()
    assert (stored["serial"], stored["model"]) == ("1030001", "TimeHarp 260 P")
    assert (stored["sync"]["level_v"], stored["inputs"][1]["deadtime_s"]) == (-0.3, 44e-9)


@pytest.mark.parametrize(("version", "rising", "falling"), [(3.2, 1, 0), (3.1, 0, 1)])
def test_a_nano_edge_means_the_same_under_either_library(standin, version, rising, falling):
    card = standin(version=version, **NANO)
    run = Run(card, 0.01, sync=SyncSettings(level_v=0.8, edge="rising")).go()
    assert card.calls("SetSyncEdgeTrg") == [(800, rising)]
    assert card.calls("SetInputEdgeTrg") == [(0, -50, falling), (1, -50, falling)]
    assert any("install version 3.2" in w for w in run.status["warnings"]) == (version < 3.2)


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"serial": "12"}, "serial"),
        ({"serial": "1030001\n"}, "serial"),
        ({"mode": "T4"}, "mode"),
        ({"sync_divider": 16}, "sync_divider"),
        ({"sync": SyncSettings(level_v=-50)}, "sync.level_v"),
        ({"sync": SyncSettings(level_v=math.nan)}, "sync.level_v"),
        ({"sync": SyncSettings(zero_cross_v=-0.041)}, "sync.zero_cross_v"),
        ({"sync": SyncSettings(edge="up")}, "sync.edge"),
        ({"inputs": (InputSettings(), InputSettings(offset_s=1e-7))}, "inputs.1.offset_s"),
        ({"inputs": (InputSettings(deadtime_s=29.1e-9),)}, "inputs.0.deadtime_s"),
        ({"inputs": (InputSettings(),) * 3}, "inputs"),
        ({"markers": ("rising",) * 5}, "markers"),
        ({"markers": ("up",)}, "markers.0"),
        ({"marker_holdoff_s": 26e-6}, "marker_holdoff_s"),
        ({"resolution_s": 25}, "resolution_s"),
        ({"offset_s": 1e-6}, "offset_s"),
        ({"mode": "T3", "offset_s": 0.2}, "offset_s"),
        ({"trigger_period_s": 0}, "trigger_period_s"),
        ({"trigger_period_s": 1.68}, "trigger_period_s"),
    ],
)
def test_what_no_card_can_do_is_refused_without_one(fields, field):
    with pytest.raises(InputError) as caught:
        TimeHarpSettings(**fields)
    assert caught.value.field == field
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("duration_s", [0, -1, math.nan, math.inf])
def test_an_impossible_duration_is_refused(duration_s):
    with pytest.raises(InputError, match="cannot last"):
        TimeHarpSource(TimeHarpSettings(), duration_s)


@pytest.mark.parametrize(
    ("options", "fields", "field"),
    [
        ({}, {"sync": SyncSettings(level_v=0.5)}, "sync.level_v"),
        ({}, {"inputs": (InputSettings(edge="rising"),)}, "inputs.0.edge"),
        ({}, {"trigger_period_s": 1e-4}, "trigger_period_s"),
        ({}, {"resolution_s": 50e-12}, "resolution_s"),
        ({}, {"inputs": (InputSettings(enabled=False),) * 2}, "inputs"),
        ({"inputs": 1}, {"inputs": (InputSettings(),) * 2}, "inputs"),
        ({"features": 3}, {"long_range": True}, "long_range"),
        ({"features": 3}, {"markers": ("rising",)}, "markers"),
        ({"features": 3}, {"inputs": (InputSettings(deadtime_s=44e-9),)}, "inputs.0.deadtime_s"),
        (NANO, {"long_range": True}, "long_range"),
        (NANO, {"sync": SyncSettings(zero_cross_v=-0.01)}, "sync.zero_cross_v"),
        (NANO, {"mode": "T3", "resolution_s": 3e-10, "trigger_period_s": 1e-4}, "resolution_s"),
        (NANO | {"features": 3}, {"trigger_period_s": 1e-4}, "trigger_period_s"),
    ],
)
def test_what_this_card_cannot_do_is_refused_before_anything_fires(standin, options, fields, field):
    card = standin(**options)
    with pytest.raises(InputError) as caught:
        opened(card, **fields)
    assert caught.value.field == field
    assert not any(period for (period,) in card.calls("SetTriggerOutput"))
    assert len(card.calls("CloseDevice")) == 1


def test_any_valid_settings_are_within_the_librarys_ranges(tmp_path):
    card = StandIn(tmp_path, **NANO)
    connector = {"level_v": st.floats(-1.2, 1.2), "offset_s": st.floats(-99.999e-9, 99.999e-9)}

    @settings(max_examples=12)
    @given(
        sync=st.builds(SyncSettings, **connector),
        inputs=st.tuples(st.builds(InputSettings, **connector)),
        marker_holdoff_s=st.floats(0, 25.5e-6),
        trigger_period_s=st.sampled_from([1e-7, 1.6777215]) | st.floats(1e-7, 1.6777215),
    )
    def check(**fields):
        stored = opened(card, **fields).settings
        assert card.violations == []
        assert card.calls("SetSyncEdgeTrg")[-1][0] / 1e3 == stored["sync"]["level_v"]
        assert card.calls("SetTriggerOutput")[-2][0] / 1e7 == stored["trigger_period_s"]
        assert abs(stored["trigger_period_s"] - fields["trigger_period_s"]) <= 50.1e-9

    check()


@pytest.mark.parametrize(
    ("options", "divider", "tolerance"),
    [
        ({"sync_hz": 14_307.3}, 1, 1e-6),  # The rate meter would be 5e-4 off,
        ({"sync_hz": 4_999_960}, 1, 1e-9),  # and here the period meter 8e-6.
        ({"sync_hz": 17.5}, 1, 1e-6),
        ({"sync_hz": 14_307.3, "missed_pulses": True}, 1, 1e-6),
        ({"sync_hz": 14_307.3, "unsettled_s": 0.5}, 1, 1e-6),
        ({"sync_hz": 14_307.3, "period_divided": True}, 4, 1e-6),
        ({"sync_hz": 14_307.3, "period_divided": False}, 4, 1e-6),
    ],
)
def test_the_t3_sync_period_is_measured_well(standin, options, divider, tolerance):
    info = opened(standin(**options), mode="T3", sync_divider=divider)
    assert info.format.sync_period_s * options["sync_hz"] == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"sync_hz": 0}, "SYNC_RATE_ZERO: T3 needs a sync"), ({"unsettled_s": 99}, "not steady")],
)
def test_t3_without_a_steady_sync_is_refused(standin, options, message):
    with pytest.raises(SourceError, match=message):
        opened(standin(**options, **NANO), mode="T3", trigger_period_s=1e-4)
