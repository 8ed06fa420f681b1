"""Plans and fits of accumulations: a made-up sky whose flux is known, and real ones."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import twins as against_analog
from drivers.lidar import Trace
from processing.errors import InputError
from processing.profiles import Quality
from service.analysis.plan import Plan
from service.analysis.recipe import Recipe
from service.analysis.table import histogram_of, plan_counts
from tests.drivers.lidar.writing import accumulations, real_files, sky_hz, twins, write_licel

MERGED = {"channel": "BC1", "deadtime_s": "auto", "merge_channel": "BT1"}
SKY_HZ = sky_hz(3000)


@pytest.fixture
def record(tmp_path):
    def one(flux_hz=SKY_HZ, seed=0, change=None, **detector):
        data_sets = twins(flux_hz, np.random.default_rng(seed), **detector)
        if change:
            change(*(each.sums for each in data_sets))
        return accumulations(write_licel(tmp_path / "file", data_sets))[0]

    return one


def analysed(night, **recipe):
    plan, warnings = plan_counts(Recipe(**recipe), night)
    return plan, plan.fit(histogram_of(plan, night[-1:])), " ".join(warnings)


def assert_right(fit, flux_hz, bins):
    assert not fit.flags[bins].any()
    np.testing.assert_allclose(fit.flux_hz[bins], flux_hz[bins], rtol=0.05)


@pytest.mark.parametrize(
    ("deadtime_s", "lag_bins", "gain", "background_hz"),
    [
        (2.9e-9, 2.0, 0.02, 0),
        (4.5e-9, 7.3, 0.08, 15e6),
        (6.4e-9, 9.6, 0.3, 1e6),
        (12e-9, -3.5, 0.1, 0),
    ],
)
def test_lag_gain_and_deadtime_are_found_and_the_merge_is_right(
    record, deadtime_s, lag_bins, gain, background_hz
):
    flux_hz = SKY_HZ + background_hz
    night = [record(flux_hz, 1, deadtime_s=deadtime_s, lag_bins=lag_bins, mv_per_mhz=gain)]
    plan, fit, _ = analysed(night, **MERGED)
    used = plan.recipe
    assert abs(used.deadtime_s - deadtime_s) < 2.5 * used.deadtime_uncertainty_s < 0.3 * deadtime_s
    assert used.merge_lag_s / 50e-9 == pytest.approx(lag_bins, abs=0.25)
    assert used.merge_gain == pytest.approx(gain, rel=0.03)
    assert_right(fit, flux_hz, slice(45, 300))
    good = fit.flags == 0
    assert ((fit.lower_hz <= flux_hz) & (flux_hz <= fit.upper_hz))[good].mean() > 0.85
    assert fit.merged.second_share[60] == 1
    assert fit.merged.second_share[1500:].mean() < (0.3 if background_hz > 10e6 else 1e-9)


def test_ringing_and_clipped_bins_are_not_used(record):
    def ring(analog, _):
        analog[7:47] += np.rint(
            4e5 * np.exp(-np.arange(40) / 5) * (1 + np.cos(np.arange(40) * 1.3))
        )

    flux_hz = SKY_HZ.copy()
    flux_hz[200:210] = 9e9
    _, fit, warnings = analysed([record(flux_hz, change=ring)], **MERGED)
    unused = [*range(20), *range(200, 210)]
    assert not fit.merged.second_share[unused].any()
    assert np.isnan(fit.merged.second_hz[unused]).all()
    assert (fit.flags[200:210] & Quality.DEADTIME_SENSITIVE).all()
    assert_right(fit, flux_hz, np.r_[40:195, 215:300])
    assert "rings, clips" in warnings


def test_the_analog_stands_in_for_a_counter_that_falls_silent(record):
    def silence(_, counts):
        counts[55:70] = 30

    _, fit, _ = analysed([record(), record(seed=1, change=silence)], **MERGED)
    assert_right(fit, SKY_HZ, slice(45, 300))


def test_each_accumulation_has_its_own_gain_and_offset(record):
    _, fit, _ = analysed([record(), record(seed=1, mv_per_mhz=0.15, offset_mv=9.0)], **MERGED)
    assert_right(fit, SKY_HZ, slice(45, 300))


def test_a_given_gain_is_used_and_flagged_if_the_data_contradict_it(record):
    _, fit, _ = analysed([record()], **MERGED, merge_gain=0.12)
    assert fit.flux_hz[60] == pytest.approx(SKY_HZ[60] * 0.08 / 0.12, rel=0.1)
    assert fit.flags[60] & Quality.DEADTIME_SENSITIVE


def test_the_plan_skips_a_dark_start_ignores_later_files_and_can_be_rebuilt(record):
    night = [record(np.zeros(3000)), record(), record(seed=1, deadtime_s=6e-9)]
    plan, fit, _ = analysed(night, **MERGED)
    assert plan == plan_counts(Recipe(**MERGED), night[:2])[0]
    stored = Recipe.model_validate_json(plan.recipe.model_dump_json())
    assert plan_counts(stored, night)[0] == plan
    again = Plan(stored, plan.grid)
    np.testing.assert_array_equal(again.fit(histogram_of(again, night[-1:])).flux_hz, fit.flux_hz)


def test_a_window_keeps_the_far_ranges_background_and_a_missing_trace_is_flagged(record):
    whole = record(SKY_HZ + 1e6)
    missing = replace(whole, traces={**whole.traces, "BC1": Trace(0, np.zeros(3000, int))})
    plan, _ = plan_counts(Recipe(**MERGED, window_s=(0, 10e-6), bin_s=200e-9), [missing, whole])
    histogram = histogram_of(plan, [whole, missing])
    assert histogram.total_counts.sum() == whole.traces["BC1"].sums[:200].sum()
    assert histogram.background.total_counts.sum() == whole.traces["BC1"].sums.sum()
    assert (histogram.flags == Quality.DATA_LOST).all()
    assert np.isnan(plan.fit(histogram_of(plan, [missing])).flux_hz).all()


@pytest.mark.parametrize(("station", "number"), list(against_analog.LAGS))
def test_real_counts_alone_and_merged_against_the_analog(station, number):
    compare, files = against_analog.compare, slice(None, None, 14)
    counted, ratio, flags = compare(station, number, files, deadtime_s=4e-9)
    assert ratio[(flags == 0) & (counted > 3)].min() > 0.7
    assert np.mean(flags[(counted > 1) & (counted < 40)] == 0) > 0.99
    counted, ratio, flags = compare(
        station, number, files, deadtime_s="auto", merge_channel=f"BT{number}"
    )
    assert np.abs(against_analog.band_errors(counted, ratio)).max() < 0.03
    assert np.mean(flags[counted > 1] == 0) > 0.99


def test_a_real_cloud_that_came_and_went_is_flagged():
    night = accumulations(*real_files("licel/single/RM11A1722.380"))
    _, alone, _ = analysed(night, channel="BC0", deadtime_s=4.4e-9)
    _, merged, _ = analysed(night, channel="BC0", deadtime_s=4.4e-9, merge_channel="BT0")
    low = (alone.flux_hz < 0.7 * merged.merged.second_hz) & (alone.flux_hz > 3e6)
    assert low.sum() > 3
    assert alone.flags[low].all()


@pytest.mark.parametrize("deadtime_s", ["auto", 28e-9, 31e-9, 35.1e-9])
def test_arms_cloud_is_flagged_and_the_rest_fitted(deadtime_s):
    night = accumulations(*real_files("mpl/*.cdf"))
    plan, fit, warnings = analysed(night, channel="co", deadtime_s=deadtime_s)
    range_m = plan.grid.range_m
    assert fit.flags[(range_m > 375) & (range_m < 450)].all()
    rest = (range_m > 550) | ((range_m > 100) & (range_m < 300))
    assert not fit.flags[rest].any()
    assert fit.flux_hz[rest][0] == pytest.approx(5.3e6, rel=0.1)
    assert "deadtime_sensitive" in warnings


@pytest.mark.parametrize(
    ("name", "recipe", "cause"),
    [
        ("a2080500.004015", {}, "analog channels only"),
        ("h24A0217.471389", {"channel": "BT2"}, "choose BC2, and merge BT2"),
        ("h24A0217.471389", {}, "BC0 no analog twin"),
        ("h24A0217.471389", {"merge_channel": "BT0"}, "different detectors"),
        ("h24A0217.471389", {"channel": 4, "merge_channel": "BT3"}, "shares no shot noise"),
        ("h24A0217.471389", {"channel": 4}, "does not fix the deadtime.* 49.6 to"),
        ("h24A0217.471389", {"channel": 4, "merge_channel": 3}, "only an analog channel"),
        ("s1792816.053459", {"channel": 1}, "dark"),
        ("s1792816.053459", {"channel": 1, "holdoff_s": 1e-8}, "needs time tags"),
    ],
)
def test_real_files_that_cannot_give_what_is_asked(name, recipe, cause):
    night = accumulations(*real_files(f"licel/single/{name}"))
    with pytest.raises(InputError, match=cause):
        plan_counts(Recipe(deadtime_s="auto", **recipe), night)


def test_a_sky_that_levels_the_counter_off_is_flagged_throughout():
    night = accumulations(real_files("licel/saopaulo2017/*")[0])
    _, fit, warnings = analysed(night, channel="BC4", deadtime_s=5e-9, merge_channel="BT4")
    assert (fit.flags & Quality.DEADTIME_SENSITIVE).all()
    assert "gain could not be measured" in warnings
