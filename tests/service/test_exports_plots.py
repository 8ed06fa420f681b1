import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from processing.calibration import Calibration
from processing.profiles import Grid, Quality
from service.analysis.metadata import Metadata
from service.exports.calibration_plot import write_calibration_plot
from service.exports.quicklook import write_quicklook
from tests.service.export_samples import GRID, describe, make_profile


@pytest.fixture
def figures(monkeypatch):
    """The figures that have been saved."""
    saved, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        saved.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


def png(description, profiles):
    file = io.BytesIO()
    write_quicklook(file, description, profiles)
    assert Image.open(file).format == "PNG"
    return file.getvalue()


def test_one_profile_shows_raw_fit_flags_and_active_fraction(figures):
    profile = make_profile(0, flags=[0] * 9 + [Quality.SATURATED] * 3)
    png(describe(), [profile])
    flux, live = figures[0].axes
    labels = [text.get_text() for text in flux.get_legend().get_texts()]
    assert labels == ["raw", "corrected", "95 % interval", "flagged: saturated"]
    np.testing.assert_allclose(flux.lines[0].get_ydata(), profile.histogram.total_counts / 3e-6)
    np.testing.assert_array_equal(flux.lines[1].get_ydata(), profile.fit.flux_hz)
    np.testing.assert_array_equal(live.lines[0].get_ydata(), profile.histogram.active_fraction)
    shaded_m = flux.collections[1].get_paths()[0].vertices[:, 0]
    assert GRID.range_m[8] < shaded_m.min() < GRID.range_m[9] < GRID.range_m[11] < shaded_m.max()


def test_several_profiles_show_an_image_with_gaps_and_the_last_fit(figures):
    png(describe(), [make_profile(0), make_profile(2), make_profile(3, fitted=False)])
    image, flux = figures[0].axes[:2]
    empty = np.ma.getmaskarray(image.images[0].get_array()).all(axis=0)
    assert empty[[125, 375, 625, 875]].tolist() == [False, True, False, True]
    assert flux.get_title().startswith("Profile 2,")


@pytest.mark.parametrize(
    "profiles",
    [
        [],
        [make_profile(0, fitted=False)],
        [make_profile(0, flux=0, shots=0), make_profile(1, flux=0, shots=0)],
        [make_profile(0, flux=np.nan, flags=1), make_profile(1, flux=np.nan, flags=1)],
        [make_profile(0, duration_s=0.0), make_profile(1, duration_s=0.0)],
        [make_profile(0, grid=Grid(0, 1e-9, 1))],
    ],
    ids=["none", "unfitted", "dark", "missing", "instant", "one bin"],
)
def test_poor_data_still_give_a_picture(profiles):
    assert png(describe(profiles[0].histogram.grid if profiles else GRID), profiles)


def test_users_text_stays_text(figures):
    png(describe(metadata=Metadata(name="$\\nosuch{$ 雲\tüber", site="x" * 4000)), [])
    assert figures[0].get_suptitle().startswith("$\\nosuch{$ ? über, xxx")


def test_warnings_travel_with_the_picture(figures):
    png(describe(warnings=["$\\bad{$ deadtime", *"abcde"]), [])
    lines = figures[0].get_supxlabel().splitlines()
    assert (lines[0], lines[-1]) == ("Warning: $\\bad{$ deadtime", "More warnings: 2")


def test_a_calibration_shows_its_histograms(figures):
    edges_s, shares = (30e-9, 40e-9, 60e-9), (0.006, 0.004)
    bare = Calibration(29.1e-9, 12e-12, gap_edges_s=edges_s, gap_counts=(7, 5))
    full = replace(
        bare,
        afterpulse_probability=0.01,
        afterpulse_uncertainty=0.0005,
        afterpulse_edges_s=edges_s,
        afterpulse_shares=shares,
        afterpulse_share_uncertainties=shares,
    )
    for calibration in (bare, full):
        write_calibration_plot(io.BytesIO(), calibration)
    assert figures[0].get_suptitle().endswith("29.100 ± 0.012 ns · afterpulses not measurable")
    assert figures[1].get_suptitle().endswith("afterpulses 1.000 ± 0.050 %")
    gaps, _, afterpulses = figures[1].axes
    assert gaps.patches[0].get_data().values.tolist() == [7, 5]
    np.testing.assert_allclose(afterpulses.patches[0].get_data().values, [0.06, 0.02])


def test_threads_draw_the_same_picture():
    with ThreadPoolExecutor(3) as pool:
        pictures = set(pool.map(lambda _: png(describe(), [make_profile(0)]), range(3)))
    assert len(pictures) == 1
