"""A counter and its analog twin, as a user meets them."""

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from tests.drivers.lidar.writing import sky_hz, write_night
from tests.service.cli_support import succeed


def test_calibrate_finds_what_fit_uses_and_the_export_says_what_each_bin_rests_on(tmp_path):
    paths = write_night(tmp_path, 2, bins=3000)
    found = succeed("calibrate", paths, "--channel BC1 --json -o", tmp_path / "twin.png").json
    assert (found["channel"], found["merge_channel"]) == ("BC1", "BT1")
    assert found["deadtime_s"] == pytest.approx(4.5e-9, rel=0.1)
    assert found["lag_bins"] == pytest.approx(7.3, abs=0.25)
    assert found["merge_gain"] == pytest.approx(0.08, rel=0.03)
    assert found["offset_mv"] == pytest.approx(4.0, abs=0.02)
    with Image.open(tmp_path / "twin.png") as image:
        assert image.width > 1000
    assert "mV per MHz" in succeed("calibrate", paths, "--channel 1").out

    succeed("fit", paths, "--channel BC1 --deadtime auto --merge BT1 -o", tmp_path / "night.nc")
    with xr.open_dataset(tmp_path / "night.nc") as night:
        np.testing.assert_allclose(night["deadtime"], found["deadtime_s"], rtol=1e-6)
        np.testing.assert_allclose(night["flux"][1, 45:300], sky_hz(3000)[45:300], rtol=0.05)
        assert night["second_share"][1, [60, 2000]].values.tolist() == [1, 0]


def test_the_service_finds_the_same(server, tmp_path):
    (path,) = write_night(tmp_path, 1, bins=3000)
    route = f"/acquisitions/{server.upload(path)['id']}/twin"
    found = succeed("calibrate", path, "--channel BC1 --json").json
    assert {**server.get(route, channel="BC1"), "warnings": found["warnings"]} == found
    assert server.api.get(f"{route}.png", params={"channel": 1}).content.startswith(b"\x89PNG")
    assert server.api.get(route, params={"channel": "BT1"}).status_code == 422
