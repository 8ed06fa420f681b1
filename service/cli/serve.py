"""`tauflux serve`."""

from pathlib import Path
from typing import Annotated

import typer

DataDir = Annotated[
    Path | None,
    typer.Option(
        "--data-dir",
        metavar="FOLDER",
        help="For raw files and results. Default: TAUFLUX_DATA_DIR, or ./tauflux-data.",
    ),
]


def serve(
    host: Annotated[
        str | None,
        typer.Option(
            "--host",
            metavar="ADDRESS",
            help="Default: TAUFLUX_HOST, or 127.0.0.1. Any address but loopback needs a token.",
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            "--port", metavar="N", min=0, max=65535, help="Default: TAUFLUX_PORT, or 8000."
        ),
    ] = None,
    data_dir: DataDir = None,
    demo: Annotated[bool, typer.Option("--demo", help="Start a simulated scene.")] = False,
) -> None:
    """Run the service: the REST API and the dashboard."""
    import service.serve
    from processing.errors import InputError
    from service.settings import load_settings

    try:
        settings = load_settings(host=host, port=port, data_dir=data_dir)
    except InputError:
        service.serve.switch_off_triggers()
        raise
    service.serve.serve(settings, demo=demo)
