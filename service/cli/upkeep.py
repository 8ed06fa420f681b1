"""`tauflux backup`, `restore` and `rebuild`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.errors import BAD_INPUT, refuse
from service.cli.serve import DataDir
from service.cli.terminal import say

if TYPE_CHECKING:
    from service.backup import Copied

_Backup = Annotated[Path, typer.Argument(metavar="FOLDER", help="The backup.")]


def backup(folder: _Backup, data_dir: DataDir = None) -> None:
    """Copy the database and new raw files, while the service runs or not."""
    from service.backup import back_up
    from service.settings import load_settings

    _report(back_up(load_settings(data_dir=data_dir), folder))


def restore(folder: _Backup, data_dir: DataDir = None) -> None:
    """Put a backup in place. Stop the service first."""
    import service.backup
    from service.settings import load_settings

    _report(service.backup.restore(load_settings(data_dir=data_dir), folder))


def rebuild(data_dir: DataDir = None) -> None:
    """Take in the raw files that the database does not know. Stop the service first."""
    import service.rebuild
    from service.settings import load_settings

    done = service.rebuild.rebuild(load_settings(data_dir=data_dir))
    if done.set_aside:
        say(f"The damaged database is now in {done.set_aside}.")
    for path, error in done.refused:
        refuse(error, path)
    say(f"Acquisitions taken in: {done.acquisitions:,}. The service analyses them when it starts.")
    if done.refused:
        raise typer.Exit(BAD_INPUT)


def _report(copied: "Copied") -> None:
    say(f"Copied the database, and {copied.bytes / 1e6:,.1f} MB in {copied.files:,} raw files.")
    if copied.set_aside:
        say(f"The database that was there is now in {copied.set_aside}.")
