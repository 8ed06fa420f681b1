"""The check for a real card passes on a sound stand-in, and fails on an unsound one."""

import pytest

from tests.drivers import check_card
from tests.drivers.timeharp_support import standin_fixture  # noqa: F401
from tests.standin.feed import Feed


@pytest.fixture
def plug_in(standin, monkeypatch):
    def plug(mode, **options):
        feed = Feed(mode)
        card = standin(feed.records, **feed.options | options)
        monkeypatch.setenv("TAUFLUX_TH260_LIBRARY", card.library)
        monkeypatch.delenv("TAUFLUX_CHECK_SETTINGS", raising=False)
        monkeypatch.setattr(check_card, "SECONDS", 0.3)

    return plug


def test_a_sound_card_passes(plug_in, monkeypatch):
    for mode in ("T3", "T2"):
        plug_in(mode)
        check_card.test_the_records_agree_with_the_timer_and_the_rate_meters(mode)
    check_card.test_the_card_is_found()
    check_card.test_a_stop_keeps_the_records_up_to_it()
    check_card.test_a_run_goes_on_past_the_timers_limit(monkeypatch)


@pytest.mark.parametrize(("mode", "options"), [("T2", {"base_ps": 250}), ("T3", {"sync_hz": 2e4})])
def test_a_wrong_clock_fails(plug_in, mode, options):
    plug_in(mode, **options)
    with pytest.raises(AssertionError, match="the tick or period is wrong"):
        check_card.test_the_records_agree_with_the_timer_and_the_rate_meters(mode)
