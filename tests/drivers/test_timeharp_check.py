"""`tauflux devices --check` passes on a sound stand-in, and fails on an unsound one."""

import json

import pytest
from typer.testing import CliRunner

from drivers.timeharp import InputSettings, SyncSettings, TimeHarpSettings, check
from processing.errors import InputError
from service.cli.app import app
from service.cli.card_settings import card_settings
from tests.drivers.timeharp_support import standin_fixture  # noqa: F401
from tests.standin.card import drop
from tests.standin.feed import Feed


@pytest.fixture
def failures(standin, monkeypatch):
    """The subjects that fail. The stand-in's feed suits one mode, so the other's are left out."""

    def run(mode, faults=(), **options):
        feed = Feed(mode)
        card = standin(feed.records, faults, **feed.options | options)
        monkeypatch.setenv("TAUFLUX_TH260_LIBRARY", card.library)
        monkeypatch.setattr(check, "SECONDS", 0.3)
        result = CliRunner().invoke(app, ["devices", "--check", "--json"])
        findings = json.loads(result.stdout)["check"]
        assert result.exit_code == (0 if all(each["passed"] for each in findings) else 1)
        assert set(card.calls("SetTriggerOutput")) == {(0,)}
        subjects = [each["subject"] for each in findings if not each["passed"]]
        return [each for each in subjects if each.startswith("T3") == (mode == "T3")]

    return run


@pytest.mark.parametrize(
    ("mode", "options", "failing"),
    [
        ("T2", {}, []),
        ("T3", {}, []),
        ("T2", {"base_ps": 250}, ["T2: time", "Stop: time", "Restart: times"]),
        ("T3", {"sync_hz": 2e4}, ["T3: time", "T3: sync"]),
        ("T2", {"input1_hz": 1e5}, ["T2: channel 1"]),
        ("T2", {"faults": [drop(1000, 100)]}, ["T2", "Stop", "Restart"]),
    ],
    ids=str,
)
def test_each_fault_fails_its_own_part(failures, mode, options, failing):
    assert failures(mode, **options) == failing


def test_settings_are_named_as_in_a_request():
    given = ["sync.level_v=.5", "sync.edge = rising", "inputs.1.enabled=false", "serial=1030001"]
    assert card_settings(given) == TimeHarpSettings(
        serial="1030001",
        sync=SyncSettings(0.5, edge="rising"),
        inputs=(InputSettings(), InputSettings(enabled=False)),
    )


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("sync.level=0.5", "sync.level: there is no such setting"),
        ("sync.level_v=0,5", "sync.level_v: .* valid number"),
        ("sync.level_v=-50", "between -1.2 and 1.2 volts"),
        ("trigger_period_s=true", "trigger_period_s: .* valid number"),
        ("inputs.first.edge=rising", "numbered from 0"),
        ("long_range", "write a setting like"),
    ],
)
def test_a_bad_setting_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        card_settings([given])
