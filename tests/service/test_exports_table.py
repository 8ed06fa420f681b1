import csv
import io
from datetime import datetime

import numpy as np
import pandas

from processing.profiles import Grid
from service.analysis.metadata import Metadata
from service.analysis.profile import arrays
from service.exports.table import csv_chunks
from tests.service.export_samples import describe, make_profile


def read(description, profiles):
    return list(csv.DictReader(io.StringIO(b"".join(csv_chunks(description, profiles)).decode())))


def test_every_value_is_exact():
    grid = Grid(0, 25e-12, 9000)
    description = describe(grid, {"range_offset_m": -0.1})
    profiles = [make_profile(4, grid=grid, shots=2**50 + 1), make_profile(5, grid=grid, flags=3)]
    rows = read(description, profiles)
    assert len(rows) == 18_000
    for profile, own in zip(profiles, (rows[:9000], rows[9000:]), strict=True):
        for name, values in arrays(profile, description.recipe).items():
            np.testing.assert_array_equal([float(row[name] or "nan") for row in own], values, name)
        assert {
            (int(r["profile"]), datetime.fromisoformat(r["time"]), r["shots"]) for r in own
        } == {(profile.index, profile.time, str(profile.histogram.total_shots))}


def test_missing_values_are_empty():
    rows = read(describe(), [make_profile(0, fitted=False), make_profile(1, flux=np.nan)])
    assert {row["flux_hz"] for row in rows} == {""}
    assert all(row["counts"].isdigit() for row in rows)


def test_pandas_reads_it_as_it_is():
    profile = make_profile(0)
    file = io.BytesIO(b"".join(csv_chunks(describe(), [profile])))
    frame = pandas.read_csv(file, parse_dates=["time"])
    assert frame["time"][0] == profile.time
    assert frame["counts"].dtype == np.int64
    np.testing.assert_allclose(frame["flux_hz"], profile.fit.flux_hz, 1e-15)


def test_no_profiles_give_the_header_alone():
    (header,) = csv_chunks(describe(), [])
    assert header.startswith(b"profile,time,duration_s,shots,delay_s,range_m,counts,")


def test_users_text_never_reaches_a_spreadsheet():
    text = "=1+1"
    description = describe(metadata=Metadata(name=text), provenance={"source": text})
    assert b"=" not in b"".join(csv_chunks(description, [make_profile(0)]))


def test_profiles_are_read_as_they_are_needed():
    profiles = (make_profile(index) for index in range(10))
    chunks = csv_chunks(describe(), profiles)
    next(chunks), next(chunks)
    assert next(profiles).index == 1
