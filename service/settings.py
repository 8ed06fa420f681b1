"""The service's settings, read from `TAUFLUX_*` environment variables."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import ByteSize, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from processing.errors import InputError

_List = Annotated[list[str], NoDecode]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TAUFLUX_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path = Path("tauflux-data")
    database_url: SecretStr | None = None
    th260_library: str | None = None

    workers: int = Field(default_factory=lambda: min(os.cpu_count() or 1, 4), ge=1, le=61)
    scheduler: str | None = None

    token: SecretStr | None = None
    read_token: SecretStr | None = None
    cors_origins: _List = []
    allowed_hosts: _List = []

    max_upload_bytes: ByteSize = ByteSize(100 * 10**9)
    min_free_bytes: ByteSize = ByteSize(10**9)
    retention_days: float | None = Field(None, gt=0, le=36_500)
    retention_bytes: ByteSize | None = Field(None, gt=0)
    raw_retention_days: float | None = Field(None, gt=0, le=36_500)
    raw_retention_bytes: ByteSize | None = Field(None, gt=0)

    alert_url: SecretStr | None = None  # A receiver's address often holds its key.

    @property
    def plain_database_url(self) -> str | None:
        return self.database_url.get_secret_value() if self.database_url else None

    @field_validator("alert_url")
    @classmethod
    def _web_address(cls, value: SecretStr | None) -> SecretStr | None:
        if value and not re.fullmatch(r"https?://[!-~]+", value.get_secret_value()):
            raise ValueError("it must begin with http:// or https://, and hold no blank")
        return value

    @field_validator("cors_origins", "allowed_hosts", mode="before")
    @classmethod
    def _split_at_commas(cls, value: object) -> object:
        if isinstance(value, str):
            value = [item.strip().rstrip("/") for item in value.split(",") if item.strip()]
        if isinstance(value, list) and any("*" in item for item in value):
            raise ValueError("wildcards are not allowed: list each one")
        return value


def load_settings(**overrides: Any) -> Settings:
    """The environment's settings, with those overrides that are not None on top."""
    try:
        return Settings(**{key: value for key, value in overrides.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(f"TAUFLUX_{name.upper()}: {cause}", name) from None
