"""The trigger output can fire a laser. The `standin` fixture checks that it ends up off."""

import subprocess
import sys
from contextlib import contextmanager

import pytest

from drivers.source import SourceBusyError, SourceError
from drivers.timeharp import TimeHarpSettings, TimeHarpSource, list_devices, switch_off_trigger
from tests.drivers.timeharp_support import Run, standin_fixture  # noqa: F401
from tests.standin.card import NANO, StandIn, fail, flag
from tests.support import ROOT

FIRING = {"trigger_period_s": 70e-6}
MODELS = pytest.mark.parametrize(("options", "fields"), [(NANO, {}), ({}, {"long_range": True})])


@contextmanager
def firing_process(card, **fields):
    """Another program, which never closes its source. It exits when its input ends."""
    script = (
        "import sys; from drivers.timeharp import *\n"
        f"source = TimeHarpSource(TimeHarpSettings(**{FIRING | fields}), None, sys.argv[1])\n"
        "source.open(); print(flush=True); input()"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script, card.library], cwd=ROOT, **pipes) as other:
        other.stdout.readline()
        assert card.trigger() == 700
        yield other
        other.communicate()


def test_nothing_fires_unless_asked(standin):
    card = standin()
    list_devices(card.library)
    Run(card, 0.01, long_range=True).go()
    assert card.calls("SetTriggerOutput") == [(0,), (0,)]


@MODELS
def test_the_trigger_can_be_the_t3_sync_and_is_off_once_the_run_ends(standin, options, fields):
    card = standin(sync_from_trigger=True, **options)
    source = TimeHarpSource(TimeHarpSettings(mode="T3", **FIRING, **fields), 0.02, card.library)
    assert source.open().format.sync_period_s == pytest.approx(70e-6, rel=1e-9)
    assert {card.trigger() for chunk in source.chunks(lambda: False)} == {700}
    assert card.trigger() == 0
    source.close()
    source.close()


def test_the_trigger_fires_again_after_a_restart(standin):
    card = standin(faults=[flag(1000, 0x02)], **NANO)
    periods = []
    Run(card, until=lambda r: r.gaps, each=lambda r: periods.append(card.trigger()), **FIRING).go()
    assert periods[-1] == 700


@pytest.mark.parametrize(
    "faults",
    [
        [fail("GetWarnings", -48, after=1)],
        [fail("StartMeas", -48)],
        [fail("ReadFiFo", -24, after=2)],
        [fail("CTCStatus", -48)],
        [fail("StopMeas", -48, times=1)],
        [flag(100, 0x10)],
        [flag(100, 0x02), fail("Initialize", -48, after=1)],
    ],
    ids=str,
)
def test_the_trigger_is_off_after_any_failure(standin, faults):
    card = standin(faults=faults, **NANO)
    with pytest.raises(SourceError):
        Run(card, 0.3, **FIRING).go()
    assert card.calls("SetTriggerOutput")[-2:] == [(700,), (0,)]


def test_the_trigger_is_off_when_the_consumer_fails(standin):
    def interrupt(run):
        raise KeyboardInterrupt

    card = standin(**NANO)
    with pytest.raises(KeyboardInterrupt):
        Run(card, each=interrupt, **FIRING).go()
    assert card.calls("SetTriggerOutput")[-2:] == [(700,), (0,)]


def test_a_card_that_will_not_switch_off_is_reset(standin):
    card = standin(faults=[fail("SetTriggerOutput", -48, after=2, times=1)], **NANO)
    Run(card, 0.01, **FIRING).go()
    assert len(card.calls("Initialize")) == 2


def test_a_trigger_that_stays_on_is_not_kept_quiet(tmp_path):
    card = StandIn(tmp_path, faults=[fail("SetTriggerOutput", -48, after=2)], **NANO)
    with pytest.raises(SourceError, match="may still be on, so switch the laser off by hand"):
        Run(card, 0.01, **FIRING).go()
    assert len(card.calls("CloseDevice")) == 1


def test_a_program_that_dies_of_an_exception_switches_off(standin):
    card = standin(**NANO)
    with firing_process(card) as other:
        pass
    assert (other.returncode, card.trigger()) == (1, 0)


@MODELS
def test_the_trigger_of_a_killed_program_can_be_switched_off(standin, options, fields):
    card = standin(**options)
    with firing_process(card, **fields) as other:
        other.kill()
    assert card.trigger() == 700
    switch_off_trigger(card.library, "1030001")
    assert card.trigger() == 0


def test_a_card_that_another_program_holds_is_busy_and_left_alone(standin):
    card = standin(**NANO)
    with firing_process(card):
        with pytest.raises(SourceBusyError, match="DEVICE_BUSY"):
            Run(card, 0.01).go()
        assert [each.busy for each in list_devices(card.library).cards] == [True]
        assert card.trigger() == 700
    assert Run(card, 0.01).go().count == 10_000
