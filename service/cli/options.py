"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from processing.errors import InputError
from service.cli import units


def quantity(flag: str, parse: Callable[[str], object], metavar: str, help: str) -> Any:
    """An option that `parse` reads."""

    def parser(text: str) -> object:
        try:
            return parse(str(text))
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(flag, parser=parser, metavar=metavar, help=help, show_default=False)


_FORMS = "Time tags (PTU, bare, CSV) or counts (Licel, MPL, CSV), plain or compressed."

File = Annotated[Path, typer.Argument(metavar="FILE", help=_FORMS, readable=False)]
Files = Annotated[list[Path], typer.Argument(metavar="FILE", help=_FORMS, readable=False)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]

RecordType = Annotated[
    str | None,
    typer.Option(
        "--record-type",
        metavar="TYPE",
        help="For a file without a header: timeharp260p-t2, multiharp-t3 and so on.",
    ),
]
Resolution = Annotated[
    float | None,
    quantity("--resolution", units.time_s, "TIME", "For a file without a header: its tick, 25ps."),
]
Timezone = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="Of times that a file gives without one: America/Denver, UTC-07:00. Default: UTC.",
    ),
]
SkipBadRows = Annotated[
    bool,
    typer.Option(
        "--skip-bad-rows", help="Time tags as text: go on, and flag the profiles touched."
    ),
]
SyncChannel = Annotated[
    int | None,
    typer.Option(
        "--sync-channel",
        metavar="N",
        min=0,
        max=63,
        help="T2: the input that carries the laser's trigger.",
    ),
]
SyncRate = Annotated[
    float | None,
    quantity(
        "--sync-rate",
        units.rate_hz,
        "RATE",
        "T2: fold the records at this rate, 10kHz. T3: the laser's rate, instead of the header's.",
    ),
]
Shots = Annotated[
    int | None,
    quantity("--shots", units.count, "N", "For a scaler's CSV: the shots that it sums."),
]

Channel = Annotated[
    Any,  # A number or a name
    quantity(
        "--channel",
        units.channel,
        "N|NAME",
        "The detector's input, from 0, or a name that `info` lists, BC1. Default: 0.",
    ),
]
Merge = Annotated[
    Any,
    quantity(
        "--merge", units.channel, "N|NAME", "A second view of the scene, analog or counting, BT1."
    ),
]
Deadtime = Annotated[
    Any,  # Seconds or "auto": typer takes no unions.
    quantity(
        "--deadtime",
        units.deadtime_s,
        "TIME|auto",
        "The detector's deadtime, 29.1ns, or auto to measure it from the file.",
    ),
]
DeadtimeUncertainty = Annotated[
    float | None,
    quantity(
        "--deadtime-uncertainty",
        units.time_s,
        "TIME",
        "Counts without tags: one standard deviation, 0.3ns. Default: a cautious one.",
    ),
]
Holdoff = Annotated[
    Any,
    quantity(
        "--holdoff",
        units.deadtime_s,
        "TIME|auto",
        "The time after each detection that the fit does not use, 34ns. Default: auto.",
    ),
]
Gate = Annotated[
    Any,
    quantity(
        "--gate", units.interval, "START:END", "The detector is off outside these, 0.5us:9us."
    ),
]
ShotCycle = Annotated[
    int, typer.Option("--shot-cycle", metavar="N", help="Take one shot in every N.")
]
ShotPhase = Annotated[
    int, typer.Option("--shot-phase", metavar="N", help="Which shot of the cycle, from 0.")
]
Window = Annotated[
    Any,  # A pair: typer would take a tuple for two words.
    quantity(
        "--window",
        units.interval,
        "START:END",
        "Delays or ranges, 28ns:34ns or 0m:3km. Default: the whole period.",
    ),
]
Bin = Annotated[
    float | None,
    quantity(
        "--bin", units.delay_s, "WIDTH", "Bin width, 25ps or 0.45m. Default: about 1,000 bins."
    ),
]
Basis = Annotated[
    Literal["spline", "chebyshev", "bins"],
    typer.Option("--basis", case_sensitive=False, help="`bins` is one free value per bin."),
]
Refit = Annotated[
    bool,
    typer.Option(
        "--refit/--no-refit", help="Fit all shots once holdout has chosen the complexity."
    ),
]
MaxOrder = Annotated[
    int, typer.Option("--max-order", metavar="N", help="The highest Chebyshev order tried.")
]
TableBin = Annotated[
    float | None,
    quantity("--bin", units.delay_s, "WIDTH", "For a scaler's CSV that gives no delays or ranges."),
]
