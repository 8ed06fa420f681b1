import pytest

from drivers.recordings import is_count_table, open_recording, read_count_table
from processing.errors import InputError
from processing.profiles import MAX_BINS, Grid
from tests.drivers.recordings.samples import AS_SAVED, save

COUNTS = [0, 12, 123_456, 1000, 7]
METRE_S = 2 / 299_792_458


def table(name, values, counts=COUNTS):
    return f"{name},counts\n" + "".join(f"{v},{c}\n" for v, c in zip(values, counts, strict=True))


def read(folder, content, bin_s=None):
    path = save(folder, content, "écho 1.csv")
    assert is_count_table(path)
    return read_count_table(path, bin_s)


@pytest.mark.parametrize("way", AS_SAVED)
def test_any_way_of_saving_gives_the_same_table(tmp_path, way):
    result = read(tmp_path, AS_SAVED[way](table("time [µs]", [0.25, 0.75, 1.25, 1.75, 2.25])))
    assert (result.grid, result.counts.tolist()) == (Grid(0, 0.5e-6, 5), COUNTS)
    assert result.warnings == []


@pytest.mark.parametrize(
    ("name", "unit_s"),
    [
        ("delay_ns", 1e-9),
        ("delayNs", 1e-9),
        ("Delay in picoseconds", 1e-12),
        ("t/μs", 1e-6),
        ("Time (us)", 1e-6),
        ("Range (m)", METRE_S),
        ("distance [km]", 1e3 * METRE_S),
    ],
)
def test_units_come_from_the_name(tmp_path, name, unit_s):
    grid = read(tmp_path, table(name, [3, 5, 7, 9, 11])).grid
    assert (grid.start_s / unit_s, grid.bin_s / unit_s) == pytest.approx((2, 2), rel=1e-9)


@pytest.mark.parametrize(
    "name", ["delay", "range", "x", "time [?s]", "time (10 ns)", "t (\ufffds)"]
)
def test_a_unit_is_never_guessed(tmp_path, name):
    content = table(name, [3, 5, 7, 9, 11])
    with pytest.raises(InputError, match=r"no unit.*--bin") as refusal:
        read(tmp_path, content)
    assert refusal.value.field == "bin_s"
    assert read(tmp_path, content, 1e-9).grid == Grid(1e-9, 1e-9, 5)


@pytest.mark.parametrize(
    ("name", "first", "start_s", "warns"),
    [
        ("delay_ns", 10, 9e-9, False),
        ("delay_ns", 0, 0, True),
        ("delay_centre_ns", 0, -1e-9, False),
        ("bin start (ns)", 10, 10e-9, False),
        ("delay_end_ns", 2, 0, False),
    ],
)
def test_centres_and_edges(tmp_path, name, first, start_s, warns):
    result = read(tmp_path, table(name, range(first, first + 10, 2)))
    assert (result.grid, bool(result.warnings)) == (Grid(start_s, 2e-9, 5), warns)


@pytest.mark.parametrize(
    "content",
    [
        "Counts\n4\n5\n6\n",
        "4\n5\n6\n",
        "bin,counts\n1,4\n2,5\n3,6\n",
        "channel\tcounts\n0\t4\n1\t5\n2\t6\n",
        "0.5 4\n1.5 5\n2.5 6\n",
        "0,5;4\n1,5;5\n2,5;6\n",
    ],
)
def test_tables_that_need_the_bin_width(tmp_path, content):
    with pytest.raises(InputError, match="--bin"):
        read(tmp_path, content)
    result = read(tmp_path, content, 1e-9)
    assert (result.grid, result.counts.tolist()) == (Grid(0, 1e-9, 3), [4, 5, 6])


@pytest.mark.parametrize(
    "content",
    [
        "time,range_m,delay_s,counts,count_rate_hz\nnoon,9,5e-10,1234,1\nnoon,9,1.5e-9,5,1\n",
        "Delay,Counts\nns,\n0.5,1234\n1.5,5\n",
        "Delay,Counts\n\n[ns],[1/bin]\n0.5,1234\n1.5,5\n",
        "Delay,Counts\nns,counts\n0.5,1234\n1.5,5\n",
        "Run,counts\nshots,1000\ndelay_ns,counts\n0.5,1234\n1.5,5\n",
        "delay_ns,signal\n0.5,1234\n1.5,5\n",
        "delay_ns,counts\n1.5,5\n0.5,1234\n",
        'delay_ns,counts\n0.5,"1,234"\n1.5,5\n',
        "delay_ns;Photon counts\n0,5;1.234\n1,5;5,0\n",
        'delay_ns,counts\n"0,5",1 234\n"1,5",5\n',
        "# delay_ns counts\n5.0000e-01 1.2340e+03\n1.5000e+00 5.0000e+00\n",
        'note,delay_ns,counts\n"two\nlines",0.5,1234\n,1.5,5\n',
        "delay_ns,counts\n0.500,1234.000\n1.500,5.000\n",
    ],
)
def test_other_layouts(tmp_path, content):
    result = read(tmp_path, content)
    assert (result.grid, result.counts.tolist()) == (Grid(0, 1e-9, 2), [1234, 5])


@pytest.mark.parametrize("spelling", ["{:.0f}", "{:.2f}", "{:.5g}", "{:.6e}", "{!r}"])
def test_print_rounding_passes_and_a_missing_bin_does_not(tmp_path, spelling):
    values = [spelling.format((n + 0.5) * 25e-9 / METRE_S) for n in range(2000)]
    grid = read(tmp_path, table("range_m", values, [1] * 2000)).grid
    assert grid.bin_s == pytest.approx(25e-9, rel=1e-5, abs=0)
    assert grid.start_s == 0
    del values[1500]
    with pytest.raises(InputError, match=r"line 1,502.*evenly spaced"):
        read(tmp_path, table("range_m", values, [1] * 1999))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("delay_ns,counts\n", "no rows"),
        ("delay_ns,counts\n1,4\n2,-5\n", "line 3: '-5' is not a whole count"),
        ("delay_ns,counts\n1,4.5\n2,5\n", "line 2: '4.5' is not a whole count"),
        ("delay_ns,counts\n1,n/a\n2,5\n", "line 2: 'n/a'"),
        ("delay_ns,counts\n1,4\n2\n", "line 3 has no value for the counts"),
        ("delay_ns,counts\n1,4\n2,5\nTotal,9\n", "line 4: 'Total'"),
        ("delay_ns,counts\n0,5,4\n1,5,5\n", "line 2 has 3 cells.*decimal commas"),
        ("delay_ns;counts\n1.250;4\n1.500;5\n", "line 2: '1.250'.*thousands"),
        ("delay_ns\tcounts\n1\t1.000\n2\t5\n", "line 2: '1.000'.*thousands"),
        ("delay_ns;counts\n0.5;4\n1,5;5\n", "line 3: '1,5'.*decimal mark"),
        ("delay_ns,counts\n1,4\n2,5\n3,5\n1,4\n2,5\n3,5\n", "line 5.*one profile"),
        ("delay_ns,counts\n1,4\n2,5\n4,5\n", "evenly spaced"),
        ("delay_ns,counts\n1,4\n1,5\n", "evenly spaced"),
        ("delay_s,counts\n1,4\n2,5\n", "check the unit"),
        ("delay_ns,counts/s\n1,4\n2,5\n", "is a rate"),
        ("delay_ns,counts_ch0,counts_ch1\n1,4,4\n2,5,5\n", "both 'counts_ch0' and"),
        ("delay_ns,counts\n1,4\n", "one row"),
        ('delay_ns,counts\n1,4\n2,"' + "\n" * 70_000, "line 3 opens a quote"),
        ("delay_ns,signal\ns\n1,4\n2,5\n", "no column counts"),
        ("counts\n" + "1\n" * (MAX_BINS + 1), "200,000 bins"),
    ],
    ids=lambda value: value[:50],
)
def test_refusals(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


def test_a_given_bin_width_must_be_the_tables(tmp_path):
    content = table("range_m", [1.875, 5.625, 9.375, 13.125, 16.875])
    assert read(tmp_path, content, 25e-9).grid == Grid(0, 25e-9, 5)
    with pytest.raises(InputError, match="not 5e-08") as refusal:
        read(tmp_path, content, 50e-9)
    assert refusal.value.field == "bin_s"


def test_a_table_of_counts_is_no_recording(tmp_path):
    with pytest.raises(InputError, match="table of counts"):
        open_recording(save(tmp_path, table("delay_ns", range(5))))


def centres(separator, mark):
    rows = [f"{(n + 0.5) * 3.75:.3f}".replace(".", mark) + f"{separator}{n}" for n in range(40)]
    return [f"range_m{separator}counts", *rows]


@pytest.mark.parametrize(("separator", "mark"), [";.", ";,", "\t.", "\t,", ",."])
def test_bins_of_3_75_m_read_with_any_mark_and_a_bad_cell_is_the_one_named(
    tmp_path, separator, mark
):
    rows = centres(separator, mark)
    found = read(tmp_path, "\n".join(rows))
    assert found.grid.bin_s == pytest.approx(3.75 * METRE_S, rel=1e-9, abs=0)
    assert (found.grid.start_s, found.warnings) == (0, [])
    for line, column, bad in ((2, 0, "n/a"), (9, 0, "2x"), (9, 0, ""), (30, 1, "?"), (9, 0, "7")):
        cells = rows[line - 1].split(separator)
        cells[column] = bad
        with pytest.raises(InputError, match=rf"^line {line}\b"):
            read(tmp_path, "\n".join([*rows[: line - 1], separator.join(cells), *rows[line:]]))


@pytest.mark.parametrize("group", ".,")
def test_even_spacing_shows_a_thousands_separator(tmp_path, group):
    values = [f"{n:,}".replace(",", group) for n in range(125, 3000, 250)]
    content = "delay_ns;counts\n" + "".join(f"{value};3\n" for value in values)
    assert read(tmp_path, content).grid.bin_s == pytest.approx(250e-9, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("step_m", "spell"),
    [
        (1.49896, "{:.0f}".format),
        (0.1199, "{:.1f}".format),
        (1.49896, "{:.4g}".format),
        (3.7474, lambda value: repr(round(value / 0.3048, 1) * 0.3048)),
        (3.7474, lambda value: f"{round(value, 2) + 1e-4:.6f}"),
    ],
)
def test_coarse_or_double_rounding_is_no_unevenness(tmp_path, step_m, spell):
    values = [spell((n + 0.5) * step_m) for n in range(1500)]
    grid = read(tmp_path, table("range_m", values, [1] * 1500)).grid
    assert grid.bin_s == pytest.approx(step_m * METRE_S, rel=1e-4, abs=0)
    for missing in (3, 700, 1490):
        with pytest.raises(InputError, match="evenly spaced"):
            read(tmp_path, table("range_m", values[:missing] + values[missing + 1 :], [1] * 1499))


def test_an_uneven_axis_shows_its_fault(tmp_path):
    with pytest.raises(InputError, match=r"line 5: .* a step of 2\.0 where most steps are 1;"):
        read(tmp_path, table("range_m", ["0.5", "1.5", "2.5", "4.5", "5.5"], [1] * 5))
    two_widths = [f"{n + 0.01 * max(n - 100, 0):.2f}" for n in range(201)]
    with pytest.raises(InputError, match=r"line 102: .* is 100\.00, where .* would give 100\.5;"):
        read(tmp_path, table("range_m", two_widths, [1] * 201))
