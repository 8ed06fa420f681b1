"""What users say about an acquisition."""

import math
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ModelWrapValidatorHandler, model_validator

from service.analysis.booleans import without_booleans_as_numbers

MAX_ENTRIES = 64
MAX_TEXT = 4000

_Text = Annotated[str | None, Field(max_length=MAX_TEXT)]


class Metadata(BaseModel):
    """The named entries reach exports as CF attributes. Any other is kept as it is given."""

    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False)
    __pydantic_extra__: dict[str, str | bool | int | float | None]

    name: _Text = None
    notes: _Text = None
    site: _Text = None
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    longitude_deg: float | None = Field(None, ge=-180, le=360)
    altitude_m: float | None = None
    wavelength_m: float | None = Field(None, gt=0, le=1e-3, examples=[532e-9])
    zenith_deg: float | None = Field(None, ge=0, le=180, description="0 points straight up.")
    azimuth_deg: float | None = Field(None, ge=0, le=360, description="Clockwise from north.")

    @model_validator(mode="wrap")
    @classmethod
    def _numbers(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        return without_booleans_as_numbers(given, validate)

    @model_validator(mode="before")
    @classmethod
    def _storable(cls, entries: Any) -> Any:
        if not isinstance(entries, dict):
            return entries
        if len(entries) > MAX_ENTRIES:
            raise ValueError(f"metadata holds at most {MAX_ENTRIES} entries")
        for item in (*entries, *entries.values()):
            if isinstance(item, float) and not math.isfinite(item):
                raise ValueError("numbers must be finite")
            if isinstance(item, str) and len(item) > MAX_TEXT:
                raise ValueError(f"a text holds at most {MAX_TEXT} characters")
            if isinstance(item, str) and any(c == "\0" or "\ud800" <= c <= "\udfff" for c in item):
                raise ValueError("a text holds a NUL or half of a surrogate pair")
        return entries
