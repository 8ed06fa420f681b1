"""Connections and transactions, on SQLite or PostgreSQL."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from processing.errors import InputError
from service.store.schema import upgrade

_OUTAGES = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)
_ADVISORY_LOCK = int.from_bytes(b"tauflux")
_POOL: dict[str, Any] = {"pool_size": 8, "max_overflow": 32, "pool_timeout": 10}


class StoreUnavailableError(RuntimeError):
    """The database cannot be reached or written at present."""


class StoreDamagedError(StoreUnavailableError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            f"the database is damaged ({cause}): stop the service, and run `tauflux restore` or "
            "`tauflux rebuild`"
        )
        self.cause = cause


class _DamagedAtOpeningError(StoreDamagedError, InputError):
    """Like every other reason not to start, it is for the user to mend."""


class NotFoundError(LookupError):
    """No stored object has this id."""


class Database:
    def __init__(self, folder: Path, url: str | None) -> None:
        self._engine = _create_engine(address_of(folder, url))
        self.damage: str | None = None  # What the last query that met any said of it
        self._sqlite = self._engine.dialect.name == "sqlite"
        # SQLite has one writer. Queueing here is fairer and faster than its own busy polling.
        self._writer: AbstractContextManager[Any] = (
            threading.Lock() if self._sqlite else nullcontext()
        )
        self._claim: sa.Connection | None = None
        self._claiming = threading.Lock()
        try:
            self.claim()
            with self.write() as connection:
                upgrade(connection)
        except BaseException as error:
            self.close()
            if isinstance(error, StoreDamagedError):
                raise _DamagedAtOpeningError(error.cause) from None
            if isinstance(error, sa.exc.DatabaseError):
                raise InputError(f"the database cannot be opened: {_cause(error)}") from None
            raise

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with self._outages(), self._engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """One transaction."""
        with self._outages(), self._writer, self._engine.begin() as connection:
            if self._sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def check(self) -> None:
        """Raise `StoreUnavailableError` unless a write would go through."""
        with self.write() as connection:
            connection.execute(sa.text("UPDATE analyses SET state = state WHERE id = 0"))

    def make_durable(self) -> None:
        """Put all commits on the disk. SQLite otherwise leaves the latest to a power cut."""
        if self._sqlite:
            with suppress(StoreUnavailableError), self._writer, self.read() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)")

    def claim(self) -> None:
        """Keep other services off a PostgreSQL database. Call again to renew after an outage."""
        if self._sqlite:
            return
        with self._claiming, self._outages():
            if self._claim is not None:
                with suppress(sa.exc.SQLAlchemyError):
                    self._claim.execute(sa.text("SELECT 1"))
                    return
                self._release()
            self._claim = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
            if not self._claim.scalar(sa.select(sa.func.pg_try_advisory_lock(_ADVISORY_LOCK))):
                self._release()
                raise InputError("another tauflux service is using this database")

    def close(self) -> None:
        with self._claiming:
            self._release()
        self._engine.dispose()

    @contextmanager
    def _outages(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.SQLAlchemyError as error:
            if _tells_of_damage(getattr(error, "orig", None)):
                self.damage = _cause(error)
                raise StoreDamagedError(self.damage) from error
            if not isinstance(error, _OUTAGES):
                raise
            raise StoreUnavailableError(f"the database is unavailable: {_cause(error)}") from error

    def _release(self) -> None:
        if self._claim is not None:
            self._claim.invalidate()  # Back in the pool, it would keep the lock.
            self._claim.close()
            self._claim = None


def _tells_of_damage(error: object) -> bool:
    in_sqlite = getattr(error, "sqlite_errorname", "").startswith(
        ("SQLITE_CORRUPT", "SQLITE_NOTADB")
    )
    return in_sqlite or getattr(error, "sqlstate", None) in ("XX001", "XX002")  # Data, an index


def _cause(error: Exception) -> str:
    return str(getattr(error, "orig", error)).partition("\n")[0]


def address_of(folder: Path, url: str | None) -> sa.URL:
    try:
        default = sa.URL.create("sqlite", database=str(folder / "tauflux.sqlite"))
        address = default if url is None else sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        address = None  # The error's text would show the password.
    if address is None or address.get_backend_name() not in ("sqlite", "postgresql", "postgres"):
        raise InputError("TAUFLUX_DATABASE_URL must look like postgresql://user:password@host/name")
    if address.get_backend_name() == "sqlite" and address.database in (None, "", ":memory:"):
        raise InputError("TAUFLUX_DATABASE_URL names no file, so nothing would be kept")
    return address


def _create_engine(address: sa.URL) -> sa.Engine:
    if address.get_backend_name() == "sqlite":
        engine = sa.create_engine(address, connect_args={"timeout": 5}, **_POOL)
        sa.event.listen(engine, "connect", _prepare_sqlite)
        return engine
    try:
        return sa.create_engine(
            address.set(drivername="postgresql+psycopg"),
            pool_pre_ping=True,
            connect_args={"connect_timeout": 5, "keepalives_idle": 10, "tcp_user_timeout": 30_000},
            **_POOL,
        )
    except ImportError:
        raise InputError("PostgreSQL needs the postgres extra: pip install '.[postgres]'") from None


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None  # `write` begins transactions itself, schema changes too.
    # Setting auto_vacuum needs the write lock, and has an effect only on an empty database.
    if connection.execute("PRAGMA page_count").fetchone()[0] == 0:
        connection.execute("PRAGMA auto_vacuum=FULL")  # Deleting gives the space back.
    for pragma in (
        "journal_mode=WAL",
        "synchronous=NORMAL",
        "foreign_keys=ON",
        "journal_size_limit=67108864",
    ):
        connection.execute(f"PRAGMA {pragma}")
