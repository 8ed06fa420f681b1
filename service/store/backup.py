"""Copying the database out of a running service, and putting such a copy in its place."""

import os
import sqlite3
import subprocess
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa

from processing.errors import InputError
from service.store.database import address_of

_SQLITE, _DUMP = "tauflux.sqlite", "tauflux.pgdump"
_BESIDE = ("-wal", "-shm", "-journal", "")  # A stale log would be played into another database.


def copy_out(data: Path, url: str | None, backup: Path) -> None:
    """A consistent copy, as it is: of any schema, and with no migration. It replaces the last."""
    address = address_of(data, url)
    target = backup / _copy_name(address)
    draft = target.with_suffix(".new")
    draft.unlink(missing_ok=True)
    try:
        if path := _file_of(address):
            _copy_sqlite(path, draft)
        else:
            _run_postgres_tool(address, "pg_dump", "--format=custom", f"--file={draft}")
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def copy_in(backup: Path, data: Path, url: str | None) -> Path | None:
    """Returns the folder to which the database that was there has gone, if there was one."""
    address = address_of(data, url)
    if not (source := backup / _copy_name(address)).is_file():
        raise InputError(f"{backup} is no backup of this kind of database: it has no {source.name}")
    if (path := _file_of(address)) is None:
        options = "--single-transaction", "--no-owner", "--no-privileges"
        _run_postgres_tool(address, "pg_restore", *options, str(source.absolute()))
        return None
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    try:
        _copy_sqlite(source, draft)
        aside = set_aside(data, url)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return aside


def set_aside(data: Path, url: str | None) -> Path | None:
    """Move an SQLite database with its logs into a new folder beside it, which is returned."""
    if (path := _file_of(address_of(data, url))) is None:
        raise InputError("point TAUFLUX_DATABASE_URL at an empty database: this one is damaged")
    present = [each for end in _BESIDE if (each := Path(f"{path}{end}")).exists()]
    if not present:
        return None
    aside = path.with_name(f"replaced-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}")
    aside.mkdir()
    for each in present:
        each.rename(aside / each.name)
    return aside


def _file_of(address: sa.URL) -> Path | None:
    return Path(str(address.database)) if address.get_backend_name() == "sqlite" else None


def _copy_name(address: sa.URL) -> str:
    return _SQLITE if _file_of(address) else _DUMP


def _copy_sqlite(source: Path, target: Path) -> None:
    """This reads every row, so a damaged database fails here and not on the day it is needed."""
    if not source.is_file():
        raise InputError(f"there is no database at {source}: check --data-dir")
    try:
        with closing(sqlite3.connect(source, timeout=30)) as connection:
            connection.execute("VACUUM INTO ?", [str(target)])
    except sqlite3.Error as error:
        raise InputError(f"{source} cannot be copied: {error}") from None


def _run_postgres_tool(address: sa.URL, tool: str, *options: str) -> None:
    """The password goes by the environment, since a command line is for all to see."""
    public = address._replace(drivername="postgresql", password=None).render_as_string()
    password = {"PGPASSWORD": address.password} if address.password else {}
    try:
        done = subprocess.run(
            [tool, "--no-password", f"--dbname={public}", *options],
            env={**os.environ, **password},
            capture_output=True,
            text=True,
            check=False,
        )
    except FileNotFoundError:
        raise InputError(f"{tool} is not installed: it comes with PostgreSQL's client") from None
    if done.returncode:
        cause = done.stderr.strip().partition("\n")[0]
        hint = "; restore into an empty database" if "already exists" in cause else ""
        raise InputError(cause + hint)
