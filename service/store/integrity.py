"""Asking whether what is stored is whole."""

import sqlalchemy as sa

from service.store.database import Database, StoreDamagedError
from service.store.tables import acquisitions


def damage(database: Database) -> str | None:
    """What is wrong with an SQLite file, all of which this reads. PostgreSQL tells as it goes."""
    try:
        with database.read() as connection:
            if connection.dialect.name != "sqlite":
                return database.damage
            connection.exec_driver_sql("PRAGMA shrink_memory")  # Read the disk, not the cache.
            verdict = str(connection.exec_driver_sql("PRAGMA quick_check(1)").scalar())
    except StoreDamagedError:
        return database.damage
    return None if verdict == "ok" else verdict.splitlines()[-1]


def raw_sizes(database: Database) -> dict[str, int]:
    """Every raw file's name, with the bytes that it must have: 0 if it may grow or be gone."""
    row = acquisitions.c
    lasting = ~row.deleted & row.ended_at.is_not(None) & row.raw_deleted_at.is_(None)
    query = sa.select(row.raw_name, sa.case((lasting, row.raw_bytes), else_=0))
    with database.read() as connection:
        return {name: int(size) for name, size in connection.execute(query)}
