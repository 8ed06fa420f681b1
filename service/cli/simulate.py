"""`tauflux simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from processing.errors import InputError
from service.cli import units
from service.cli.faults import FAULT_EXAMPLES, parse_faults
from service.cli.options import quantity
from service.cli.outputs import check_outputs, replacing
from service.cli.terminal import fit_command, progress_bar, say

if TYPE_CHECKING:
    from drivers.simulation import SimulationSettings
    from processing.simulation import Scene

_DEFAULT_SHOTS = 100_000


def simulate(
    scene_name: Annotated[
        str,
        typer.Argument(
            metavar="SCENE",
            help="wall (a narrow target), extended (a 1 us pulse), cloud (a moving atmosphere), "
            "clear (clear air) or pulse (flat light).",
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT.ptu", help="The recording to write.")
    ],
    shots: Annotated[
        int | None, quantity("--shots", units.count, "N", f"Default: {_DEFAULT_SHOTS:,}.")
    ] = None,
    duration_s: Annotated[
        float | None, quantity("--duration", units.duration_s, "TIME", "Instead of --shots: 10s.")
    ] = None,
    seed: Annotated[
        int, typer.Option("--seed", metavar="N", help="The same seed gives the same records.")
    ] = 0,
    mode: Annotated[
        Literal["T2", "T3"], typer.Option("--mode", case_sensitive=False, help="Of the records.")
    ] = "T2",
    peak_hz: Annotated[
        float | None, quantity("--peak", units.rate_hz, "RATE", "The peak flux, 600MHz.")
    ] = None,
    background_hz: Annotated[
        float | None, quantity("--background", units.rate_hz, "RATE", "The background flux, 10kHz.")
    ] = None,
    deadtime_s: Annotated[
        float | None, quantity("--deadtime", units.time_s, "TIME", "Of every detector, 25ns.")
    ] = None,
    afterpulse_probability: Annotated[
        float | None, quantity("--afterpulses", units.ratio, "SHARE", "Per detection, 1%.")
    ] = None,
    jitter_s: Annotated[
        float | None, quantity("--jitter", units.time_s, "TIME", "Of a time tag, rms, 50ps.")
    ] = None,
    laser_jitter_s: Annotated[
        float | None,
        quantity("--laser-jitter", units.time_s, "TIME", "Of a shot's time, rms, 1us."),
    ] = None,
    motion: Annotated[
        float | None,
        quantity("--motion", units.ratio, "X", "The cloud's pace: 0 is still, 1 usual."),
    ] = None,
    faults: Annotated[
        list[str] | None,
        typer.Option(
            "--fault", metavar="NAME=VALUE", help=f"As often as needed: {FAULT_EXAMPLES}."
        ),
    ] = None,
    second_gain: Annotated[
        float | None,
        quantity("--second-gain", units.ratio, "SHARE", "A second detector's share of light, 3%."),
    ] = None,
    second_deadtime_s: Annotated[
        float | None, quantity("--second-deadtime", units.time_s, "TIME", "Its own, 31.8ns.")
    ] = None,
    truth: Annotated[
        Path | None,
        typer.Option("--truth", metavar="OUT.csv", help="Write the true flux too, bin by bin."),
    ] = None,
    shots_per_profile: Annotated[
        int | None,
        quantity(
            "--shots-per-profile",
            units.count,
            "N",
            "For the truth and the printed fit line. Default: all, or 75 ms of a moving cloud.",
        ),
    ] = None,
) -> None:
    """Write a recording with known truth.

    What is not given is the scene's own. Prints the `tauflux fit` line that suits it.
    """
    if shots is not None and duration_s is not None:
        raise InputError("give --shots or --duration, not both")
    if duration_s is not None and not 0 < duration_s <= 1e9:
        raise InputError("it must be above zero, and at most 1e9 s", "duration_s")
    check_outputs([output], (".ptu",))
    check_outputs(filter(None, [truth]), (".csv",), field="truth")

    from drivers.simulation import SimulationSettings
    from processing.formats import Mode

    settings = SimulationSettings(
        scene=scene_name.strip().lower(),
        seed=seed,
        speed=None,
        mode=Mode(mode),
        peak_hz=peak_hz,
        background_hz=background_hz,
        deadtime_s=deadtime_s,
        afterpulse_probability=afterpulse_probability or 0.0,
        jitter_s=jitter_s or 0.0,
        laser_jitter_s=laser_jitter_s or 0.0,
        motion=motion,
    )
    changes = parse_faults(faults or [])
    if second_gain is not None or second_deadtime_s is not None:
        own_s = settings.make_scene().deadtime_s
        second_s = own_s[-1] if second_deadtime_s is None else second_deadtime_s
        changes["deadtime_s"] = (own_s[0], second_s)
        changes["gains"] = (1.0, 1.0 if second_gain is None else second_gain)
    scene = settings.make_scene(**changes)
    if duration_s is not None:
        shots = max(round(duration_s * scene.sync_rate_hz), 1)
    shots = shots or _DEFAULT_SHOTS
    if shots_per_profile is None and scene.light.frame_shots is not None:
        shots_per_profile = scene.shots_per_profile
    _spare_measurements(output)

    records = _write_recording(output, settings, changes, shots)
    length = units.show(shots / scene.sync_rate_hz, "s")
    say(f"Wrote {output}: {shots:,} shots in {length}, {records:,} {mode} records")
    if truth is not None:
        _write_truth(truth, scene, seed, shots, shots_per_profile or shots)
        say(f"Wrote {truth}")
    recipe = {
        "--deadtime": units.typed(scene.deadtime_s[0], "s"),
        "--window": ":".join(units.typed(edge, "s") for edge in scene.grid.window_s),
        "--bin": units.typed(scene.grid.bin_s, "s"),
        "--shots-per-profile": shots_per_profile,
    }
    say("Try:", f"  {fit_command(output, recipe)}")


def _spare_measurements(path: Path) -> None:
    """A simulation can be made again, and a measurement cannot."""
    from drivers.recordings import open_recording

    if not path.exists() or not path.stat().st_size:
        return
    try:
        simulated = open_recording(path).info.settings.get("kind") == "simulation"
    except InputError:
        simulated = False
    if not simulated:
        raise InputError(
            f"{path} exists and is no simulation: it will not be overwritten", "output"
        )


def _write_recording(
    path: Path, settings: "SimulationSettings", changes: dict[str, Any], shots: int
) -> int:
    from drivers.recordings import PtuWriter
    from drivers.simulation import SimulationSource
    from drivers.source import Chunk
    from processing.simulation import Simulator

    scene = settings.make_scene(**changes)
    with progress_bar(path.name) as follow, replacing(path) as part:
        simulator = Simulator(scene, settings.seed)
        follow(lambda: simulator.shots / shots)
        with PtuWriter(part, SimulationSource(settings, **changes).open()) as writer:
            while simulator.shots < shots:
                writer.write(Chunk(simulator.advance(shots - simulator.shots)))
            writer.close(duration_s=shots / scene.sync_rate_hz)
    return writer.records


def _write_truth(path: Path, scene: "Scene", seed: int, shots: int, shots_per_profile: int) -> None:
    from service.exports.table import csv_rows

    grid = scene.grid
    with progress_bar(path.name) as follow, replacing(path) as part, part.open("wb") as file:
        end = 0
        follow(lambda: end / shots)
        file.write(b"profile,channel,delay_s,range_m,flux_hz\n")
        for index, first in enumerate(range(0, shots, shots_per_profile)):
            end = min(first + shots_per_profile, shots)
            for channel in range(len(scene.deadtime_s)):
                flux_hz = scene.mean_flux(grid, range(first, end), channel=channel, seed=seed)
                columns = (grid.delay_s, grid.range_m, flux_hz)
                file.writelines(csv_rows(f"{index},{channel}", columns))
