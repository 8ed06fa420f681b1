"""Who may do what."""

import hmac
import ipaddress
import logging
import os
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from processing.errors import InputError
from service.settings import Settings

log = logging.getLogger(__name__)

Access = Literal["read", "write"]


@dataclass(frozen=True)
class Tokens:
    """Without a `write` token, everyone who can reach the service may do everything."""

    write: str | None = field(default=None, repr=False)
    read: str | None = field(default=None, repr=False)
    # Lets a browser follow download links, which cannot carry a header. It lasts until a restart.
    cookie: str = field(default_factory=secrets.token_urlsafe, repr=False)

    def access(self, bearer: str | None, cookie: str | None) -> Access | None:
        if self.write is None or _same(bearer, self.write):
            return "write"
        if _same(bearer, self.read) or (bearer is None and _same(cookie, self.cookie)):
            return "read"
        return None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def load_tokens(settings: Settings, folder: Path) -> Tokens:
    """The tokens that are set. Where one is needed and none is, it is kept in `folder/token`."""
    write, read = (
        token.get_secret_value().strip() or None if token else None
        for token in (settings.token, settings.read_token)
    )
    if write is not None and write == read:
        raise InputError("TAUFLUX_READ_TOKEN must differ from TAUFLUX_TOKEN")
    if not f"{write}{read}".isascii():
        raise InputError("a token must be ASCII text, or no client could send it")
    if write is None and (read is not None or not is_loopback(settings.host)):
        write = _stored_token(folder / "token")
    return Tokens(write, read)


def _stored_token(path: Path) -> str:
    if not path.exists() or not path.read_text().strip():
        with open(path, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(secrets.token_urlsafe(32) + "\n")
    log.info("requests need the token in %s", path)
    return path.read_text().strip()


def _same(given: str | None, secret: str | None) -> bool:
    return bool(given and secret and hmac.compare_digest(given.encode(), secret.encode()))
