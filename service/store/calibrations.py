"""Stored calibrations. They outlive the acquisition that they were measured on."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from processing.calibration import Calibration
from service.store.analyses import hold_acquisition
from service.store.database import Database, NotFoundError
from service.store.tables import calibrations
from service.version import VERSION


@dataclass(frozen=True)
class CalibrationRow:
    id: int
    acquisition_id: int | None
    channel: int
    created_at: datetime
    software_version: str
    result: Calibration


class Calibrations:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, acquisition_id: int, channel: int, result: Calibration) -> int:
        insert = calibrations.insert().values(
            acquisition_id=acquisition_id,
            channel=channel,
            created_at=datetime.now(UTC),
            software_version=VERSION,
            deadtime_s=result.deadtime_s,
            deadtime_uncertainty_s=result.deadtime_uncertainty_s,
            afterpulse_probability=result.afterpulse_probability,
            result=result.to_json(),
        )
        with self._database.write() as connection:
            hold_acquisition(connection, acquisition_id)
            new_id: int = connection.execute(insert.returning(calibrations.c.id)).scalar_one()
        return new_id

    def get(self, calibration_id: int) -> CalibrationRow:
        if rows := self._select(calibrations.select().where(calibrations.c.id == calibration_id)):
            return rows[0]
        raise NotFoundError(f"there is no calibration {calibration_id}")

    def page(self, offset: int, limit: int) -> tuple[list[CalibrationRow], int]:
        """The newest first, and how many there are."""
        with self._database.read() as connection:
            total = connection.execute(sa.select(sa.func.count(calibrations.c.id))).scalar_one()
        newest = calibrations.select().order_by(calibrations.c.id.desc())
        return self._select(newest.offset(offset).limit(limit)), total

    def _select(self, query: sa.Select[*tuple[Any, ...]]) -> list[CalibrationRow]:
        with self._database.read() as connection:
            return [
                CalibrationRow(
                    row.id,
                    row.acquisition_id,
                    row.channel,
                    row.created_at,
                    row.software_version,
                    Calibration.from_json(row.result),
                )
                for row in connection.execute(query)
            ]
