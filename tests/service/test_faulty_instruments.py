"""Faulty detectors, lasers and syncs through `tauflux fit`: the value is right, or it says why not.

The files of ../shared/cases come from another simulator. Their relatives are simulated here.
"""

import numpy as np
import pytest

from processing import Quality
from tests.service.cli_support import refusal, succeed
from tests.service.fault_support import fit, simulate_and_fit
from tests.support import RECORDINGS, require

CASES = RECORDINGS.parent / "cases"
GIVEN, AUTO = "--deadtime 30ns", "--deadtime auto"
SHORT, LONG, EARLY = (2e-6, 2.3e-6), (2e-6, 3e-6), (0.5e-6, 1.2e-6)
FINE = "--window 0ns:2us --bin 2ns"


@pytest.fixture
def case(tmp_path):
    require(CASES.is_dir(), "the shared cases are absent")
    return lambda name, options=GIVEN: fit(CASES / f"{name}.ptu", tmp_path, options)


def assert_right(outcome, span_s, flux_hz, tolerance=0.015):
    """A sharp, bright edge may blind nearly every shot for the bins just behind it."""
    rows = outcome.between(*span_s)
    good = rows["quality_flag"] == 0
    assert rows["flux_hz"][good].mean() == pytest.approx(flux_hz, rel=tolerance)
    assert good.mean() > 0.9
    assert not np.any(
        rows["quality_flag"].astype(int) & ~int(Quality.SATURATED | Quality.UNCONSTRAINED)
    )


def assert_flagged(outcome, span_s, flag, words):
    assert np.all(outcome.between(*span_s)["quality_flag"].astype(int) & flag)
    assert outcome.flagged(50e-9, span_s[0] - 50e-9) == 0
    assert words in outcome.said


def background_hz(outcome):
    return outcome.report["profiles"][0]["background_hz"]


@pytest.mark.parametrize(
    ("name", "options", "photons"),
    [("wall-default-bins", "", 1.25), ("cloud-wide-bins", "--window 0m:3km --bin 15m", 10.8)],
)
def test_wide_bins_hold_every_photon(case, name, options, photons):
    outcome = case(name, f"{GIVEN} {options}")
    floor = background_hz(outcome) * outcome.grid.bins * outcome.grid.bin_s
    assert outcome.photons_a_shot - floor == pytest.approx(photons, rel=0.02)
    assert not outcome.table["quality_flag"].any()


@pytest.mark.parametrize("name", ["twilight", "slow-recovery"])
def test_an_untidy_recovery_is_cured(case, name):
    assert_right(case(name, f"{AUTO} {FINE}"), EARLY, 150.1e6)


def test_ringing_is_cured_and_named(case):
    assert_right(outcome := case("ringing", AUTO), LONG, 30.1e6)
    assert "ringing" in outcome.said


def test_what_cannot_be_cured_is_flagged(case):
    assert_flagged(case("paralyzable", AUTO), LONG, Quality.DETECTOR_MISFIT, "paralyzable")
    assert_flagged(case("misfires"), SHORT, Quality.UNSTEADY, "misfires")
    assert_flagged(case("alternating-shots"), SHORT, Quality.UNSTEADY, "--shot-cycle 2")


def test_the_remedy_for_alternating_shots_works(case):
    for phase, flux_hz in enumerate((100.1e6, 20.1e6)):
        outcome = case("alternating-shots", f"{GIVEN} --shot-cycle 2 --shot-phase {phase}")
        assert_right(outcome, SHORT, flux_hz, 0.02)


@pytest.mark.parametrize("name", ["alternating-shots", "misfires"])
def test_changing_light_is_not_taken_for_afterpulses(name):
    require(CASES.is_dir(), "the shared cases are absent")
    report = succeed("calibrate", CASES / f"{name}.ptu", "--json").json
    assert (report["afterpulse_probability"] or 0) < 0.002


def test_the_background_comes_from_the_rest_of_the_period(case):
    outcome = case("clear-air-background", f"{GIVEN} --window 0m:3km")
    assert background_hz(outcome) == pytest.approx(10e3, rel=0.1)


def test_a_gate_is_used_or_asked_for(case):
    assert "--gate" in case("gated-detector").said
    outcome = case("gated-detector", f"{GIVEN} --gate 0.5us:9us")
    assert background_hz(outcome) == pytest.approx(2e6, rel=0.02)
    assert outcome.flagged(0, 0.5e-6) == 1


def test_faulty_syncs_are_cured_or_named(case):
    assert "fires twice" in case("doubled-syncs-t3").said
    assert_right(outcome := case("doubled-syncs-t2"), SHORT, 50.1e6)
    assert outcome.report["profiles"][0]["shots"] == 10_000
    assert "double" in outcome.said
    assert "paused" in case("paused-laser-t3", f"{GIVEN} --shots-per-profile 2500").said
    assert_right(outcome := case("late-laser", AUTO), SHORT, 50.1e6)
    assert "no syncs" not in outcome.said


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        (AUTO, {"peak_hz": 250e6, "twilight_s": 5e-9}),
        (AUTO, {"peak_hz": 60e6, "twilight_s": 1.5e-9, "mode": "T3", "deadtime_s": 45e-9}),
        (GIVEN, {"peak_hz": 200e6, "recovery_s": 5e-9, "recovery_from": 0, "mode": "T3"}),
        (GIVEN, {"peak_hz": 120e6, "deadtime_jitter_s": 1e-9, "jitter_s": 300e-12}),
        (AUTO, {"peak_hz": 80e6, "ringing_probability": 0.1, "ringing_s": 11e-9}),
        ("--deadtime 35ns", {"peak_hz": 250e6}),
        ("--deadtime 25ns", {"peak_hz": 250e6}),
        (GIVEN, {"peak_hz": 90e6, "double_sync_probability": 0.4, "double_sync_s": 700e-9}),
        (AUTO, {"peak_hz": 90e6, "pause_s": (0.05, 0.1)}),
        (f"{GIVEN} --gate 0.4us:5us", {"peak_hz": 90e6, "gate_s": (0.4e-6, 5e-6)}),
    ],
)
def test_relatives_that_are_cured(tmp_path, options, settings):
    _, outcome = simulate_and_fit(
        tmp_path, f"{options} {FINE}", 15_000, 21, pulse_s=EARLY, **settings
    )
    assert_right(outcome, EARLY, settings["peak_hz"] + 100e3)


@pytest.mark.parametrize(
    ("options", "settings", "flag", "words"),
    [
        (AUTO, {"peak_hz": 12e6, "paralysis": 1}, Quality.DETECTOR_MISFIT, "paralyzable"),
        (GIVEN, {"peak_hz": 80e6, "paralysis": 1}, Quality.DETECTOR_MISFIT, "paralyzable"),
        (AUTO, {"peak_hz": 50e6, "paralysis": 0.3, "mode": "T3"}, Quality.DETECTOR_MISFIT, "dim"),
        (f"{GIVEN} --holdoff 30ns", {"twilight_s": 2e-9}, Quality.DETECTOR_MISFIT, "--holdoff"),
        (AUTO, {"shot_energies": (1, 1, 0.3), "mode": "T3"}, Quality.UNSTEADY, "--shot-cycle 3"),
        (AUTO, {"peak_hz": 200e6, "misfire_probability": 0.03}, Quality.UNSTEADY, "misfires"),
        (GIVEN, {"peak_hz": 40e6, "flicker": 0.3, "mode": "T3"}, Quality.UNSTEADY, "flickers"),
        (GIVEN, {"dim_s": (0.033, 1)}, Quality.UNSTEADY, "laser"),
    ],
)
def test_relatives_that_are_flagged(tmp_path, options, settings, flag, words):
    _, outcome = simulate_and_fit(
        tmp_path, f"{options} {FINE}", 7500, 22, pulse_s=EARLY, **settings
    )
    assert_flagged(outcome, (EARLY[0] + 10e-9, EARLY[1]), flag, words)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"double_sync_probability": 0.05}, "fires twice"), ({"pause_s": (0.05, 0.65)}, "paused")],
)
def test_t3_sync_faults_are_named(tmp_path, settings, words):
    _, outcome = simulate_and_fit(tmp_path, GIVEN, 70_000, 23, mode="T3", peak_hz=5e6, **settings)
    assert words in outcome.said


def test_the_command_simulates_faults_with_their_truth(tmp_path):
    faults = "--fault alternating=1:0.5 --fault Twilight --second-gain 3% --shots 100"
    succeed("simulate pulse", faults, "-o", tmp_path / "a.ptu", "--truth", tmp_path / "a.csv")
    truth = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    peaks_hz = [truth["flux_hz"][truth["channel"] == channel].max() for channel in (0, 1)]
    assert peaks_hz == pytest.approx([75.1e6, 0.03 * 75.1e6])


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("misfire", "unknown fault 'misfire'"),
        ("misfires=2", "misfires: it must be a number from 0 to 1"),
        ("pause=1s", "write it like pause=0.2s:0.4s"),
        ("gate --fault gate", "gate is given twice"),
    ],
)
def test_the_command_refuses_a_fault_that_it_cannot_read(tmp_path, fault, words):
    assert words in refusal("simulate pulse --fault", fault, "-o", tmp_path / "a.ptu")
