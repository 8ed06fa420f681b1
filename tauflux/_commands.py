"""`fit`, `info`, `calibrate` and `simulate`. Each imports what is slow when it runs."""

import io
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tauflux._results import as_dataset, warn

if TYPE_CHECKING:
    from xarray import Dataset

    from tauflux._keywords import Paths


def fit(paths: "Paths", *, progress: bool = True, **options: Any) -> "Dataset":
    """Fit files as one analysis, and return what `tauflux fit -o OUT.nc` would write.

    >>> tauflux.fit("night/*", channel="BC1", deadtime="auto", profile_time="5min")

    `output` also saves it, as .nc, .csv or .png. Raises InputError if it cannot be done.
    """
    from threadpoolctl import threadpool_limits

    from service.cli.fit import OUTPUT_SUFFIXES
    from service.cli.inputs import Asked
    from service.cli.outputs import check_outputs
    from service.cli.results import write_results
    from service.cli.terminal import name_of, progress_bar
    from service.inputs import open_files
    from service.settings import load_settings
    from service.workers.ordered import fit_in_order
    from tauflux._keywords import files_in, parsed

    files = files_in(paths)
    given = parsed("fit", ["FILE"], options).params
    asked = Asked.of(given)
    outputs = [Path(output) for output in given["outputs"] or []]
    check_outputs(outputs, OUTPUT_SUFFIXES, files)
    with (
        _showing(progress),
        progress_bar(name_of(files)) as follow,
        open_files(files, asked.files) as source,
        tempfile.TemporaryDirectory(prefix="tauflux-") as folder,
    ):
        analysis = asked.analyse(source)
        description, result = analysis.description, Path(folder) / "result.nc"
        warn(early := list(description.warnings))
        follow(analysis.progress)
        with threadpool_limits(1):  # Fits run side by side, on threads: no process is started.
            fitted = fit_in_order(analysis.plan, analysis.profiles, load_settings().scheduler)
            write_results([result, *outputs], description, fitted)
        dataset = as_dataset(result.read_bytes())
    warn(description.warnings[len(early) :])
    return dataset


def info(paths: "Paths", *, progress: bool = True, **options: Any) -> dict[str, Any]:
    """What files hold, as `tauflux info --json` gives it."""
    document = _document("info", paths, progress, options)
    warn(document["warnings"])
    return document


def calibrate(paths: "Paths", *, progress: bool = True, **options: Any) -> dict[str, Any]:
    """A detector's deadtime and more, as `tauflux calibrate --json` gives them.

    `fit` takes the result as its `calibration`. `output` saves the plot, or the JSON.
    """
    document = _document("calibrate", paths, progress, options)
    warn(document["warnings"])
    return document


def simulate(
    scene: str, output: str | os.PathLike[str], *, progress: bool = True, **options: Any
) -> Path:
    """Write a recording with known truth, as `tauflux simulate` does, and return its path."""
    from tauflux._keywords import parsed

    _run(parsed("simulate", ["--output", os.fspath(output), "--", scene], options), progress)
    return Path(output)


def _document(name: str, paths: "Paths", progress: bool, options: dict[str, Any]) -> dict[str, Any]:
    from tauflux._keywords import files_in, parsed

    words = ["--json", "--", *map(str, files_in(paths))]
    return dict(json.loads(_run(parsed(name, words, options), progress)))


def _run(context: Any, progress: bool) -> str:
    """What the command prints."""
    with _showing(progress), redirect_stdout(io.StringIO()) as printed, context:
        context.command.invoke(context)
    return printed.getvalue()


@contextmanager
def _showing(progress: bool) -> Iterator[None]:
    from service.cli.terminal import BAR
    from tauflux._progress import bar_for

    before = BAR.set(bar_for(progress))
    try:
        yield
    finally:
        BAR.reset(before)
