"""The commands, and how their failures end."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from processing.errors import InputError
from service.cli import calibrate, compile, devices, evaluate, fit, info, serve, simulate, upkeep
from service.cli.errors import BAD_INPUT, refuse
from service.cli.repeats import WarningOfRepeats

_THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")

# Plain help, because importing rich's takes longer than all the rest.
app = typer.Typer(
    cls=WarningOfRepeats,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(serve.serve)
app.command()(info.info)
app.command()(fit.fit)
app.command()(calibrate.calibrate)
app.command()(evaluate.evaluate)
app.command()(simulate.simulate)
app.command()(devices.devices)
app.command()(upkeep.backup)
app.command()(upkeep.restore)
app.command()(upkeep.rebuild)
app.command("compile")(compile.compile_ahead)


@app.callback(invoke_without_command=True, subcommand_metavar="COMMAND ...")
def _overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Deadtime-corrected flux profiles from a photon-counting lidar.

    With a recording, start from `tauflux info FILE`; without one, from `tauflux serve --demo`.
    Quantities carry units: 29.1ns, 0.45m, 14.3kHz. Channels count from 0.
    """
    if version:
        from service.version import VERSION

        print(f"tauflux {VERSION}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    # Fits run side by side, and each is too small to gain from threads of its own.
    for name in _THREAD_COUNTS:
        os.environ.setdefault(name, "1")
    if arguments is None and "serve" not in sys.argv[1:2]:
        # Imports make many objects that stay, and looking for garbage among them is slow.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A legacy code page has no τ.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = typer.main.get_command(app).main(arguments, "tauflux", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError, typer.TyperException) as error:
        refuse(error)
        return BAD_INPUT
    return code if isinstance(code, int) else 0
