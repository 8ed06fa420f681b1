"""A real night's files through the dashboard."""

import numpy as np
from playwright.sync_api import expect

from tests.service.dashboard_support import browser_fixture, watching  # noqa: F401
from tests.service.harness import Server
from tests.support import ROOT, require, wait_for

MANAUS = ROOT.parent / "shared" / "lidar" / "licel" / "manaus2012"


def test_manaus_is_uploaded_merged_and_shown_with_the_numbers_of_the_api(browser, tmp_path):
    require(MANAUS.is_dir(), "the Manaus files are not in ../shared")
    *files, last = sorted(MANAUS.glob("RM*"))
    wrong = tmp_path / "A note.txt"
    wrong.write_text("The roof was shut at two.")
    with Server(tmp_path / "data") as server, watching(browser, server) as board:
        board.refusals.append("422")
        board.open()
        board.press("Upload…")
        board.field("file").locator("input").set_input_files([*files, wrong])
        board.submit("Upload")
        expect(board["dialog[aria-label='1 file left out']"]).to_contain_text(wrong.name)
        board.submit("Go on")
        board.fill({"channel": "BC0, 355 nm, counts", "merge_channel": "BT0, 355 nm, analog"})
        board.fill({"window_s": ("0", "15 km")})
        board.submit("Analyse")
        expect(board["#profile-title"]).to_have_text("Profile 28")
        board.press("Add files…")
        board.field("file").locator("input").set_input_files(last)
        board.submit("Upload")
        expect(board["#profile-title"]).to_have_text("Profile 29")
        expect(board["#tiles"]).to_contain_text("30 files")
        expect(board["#analysis option"]).to_have_text("1: BC0 + BT0")

        arrays = server.arrays({"id": 1}, 29)
        bins = arrays["flux_hz"].size
        for range_m, rests_on in ((1000, "100 % from BT0"), (9000, "from BC0")):
            each = int(np.searchsorted(arrays["range_m"], range_m))
            board.page.mouse.move(*board.point("signal", (each + 0.5) / bins, 0.5))
            expect(board["#profile-readout"]).to_contain_text(rests_on)
            where, flux, *_ = board["#profile-readout"].inner_text().split(" · ")
            under = abs(arrays["range_m"] - _value(*where.split())).argmin()
            assert _value(*flux.split()[1:3]) == float(f"{arrays['flux_hz'][under]:.3g}")

        board.press("Calibrate…")
        board.submit("Calibrate")
        deadtime_ns = 1e9 * server.get("/acquisitions/1/twin", channel="BC0")["deadtime_s"]
        shown_ns = board.fact("Deadtime (± 1σ)").inner_text().split()[0]
        assert shown_ns == f"{deadtime_ns:.{len(shown_ns.partition('.')[2])}f}"
        wait_for(lambda: board["img.plot"].evaluate("image => image.naturalWidth"))


def _value(digits, unit):
    power = {"k": 3, "M": 6, "G": 9}.get(unit[0], 0)
    return float(f"{digits}e{power}")
