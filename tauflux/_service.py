"""Reading results from a running service."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode, urlsplit

from processing.errors import InputError
from tauflux._results import as_dataset, warn

if TYPE_CHECKING:
    from xarray import Dataset


class ServiceError(RuntimeError):
    """The service cannot be reached, or refuses. `status` is HTTP's, if it answered."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


def connect(url: str, token: str | None = None, *, timeout_s: float = 600.0) -> "Service":
    """The service at an address such as `http://lidar:8000`. It is not asked anything yet.

    `timeout_s` must allow for the building of an export, which comes before its first byte.
    """
    if urlsplit(url).scheme not in ("http", "https"):
        raise InputError(f"write the address like http://lidar:8000, not {url!r}", "url")
    return Service(url.rstrip("/").removesuffix("/api/v1"), token, timeout_s)


@dataclass(frozen=True)
class Service:
    url: str
    token: str | None = field(repr=False)
    timeout_s: float

    def analysis(self, analysis_id: int) -> "Results":
        return Results(self, f"/analyses/{analysis_id:d}", {})

    def campaign(self, campaign_id: int, recipe_id: int | None = None) -> "Results":
        """All its acquisitions as one, by its first recipe unless another is named."""
        return Results(self, f"/campaigns/{campaign_id:d}", {"recipe_id": recipe_id})

    def get(self, path: str, **query: Any) -> Any:
        """The JSON of any route under `/api/v1`, such as `/campaigns`."""
        return json.loads(_fetch(self, path, query))


@dataclass(frozen=True)
class Results:
    service: Service
    path: str
    query: dict[str, Any]

    def read(self, start: Any = None, end: Any = None) -> "Dataset":
        """The fitted profiles from `start` to `end`: ISO text or any kind of datetime.

        A time without a zone is UTC.
        """
        query = {**self.query, "start": start, "end": end}
        dataset = as_dataset(_fetch(self.service, f"{self.path}/export.nc", query))
        warn(dataset.attrs.get("warnings", "").splitlines())
        return dataset


def _fetch(service: Service, path: str, query: dict[str, Any]) -> bytes:
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    given = urlencode({name: _text(value) for name, value in query.items() if value is not None})
    request = Request(f"{service.url}/api/v1/{path.lstrip('/')}{'?' if given else ''}{given}")
    if service.token:  # It does not follow a redirect to another host.
        request.add_unredirected_header("Authorization", f"Bearer {service.token}")
    try:
        with urlopen(request, timeout=service.timeout_s) as response:
            return bytes(response.read())
    except HTTPError as error:
        detail = error.reason
        with error, suppress(ValueError, LookupError, TypeError):
            detail = json.load(error)["detail"]
        if error.code == 422:
            raise InputError(detail) from None
        raise ServiceError(f"{service.url} answers {error.code}: {detail}", error.code) from None
    except (OSError, HTTPException) as error:
        reason = getattr(error, "reason", error)
        raise ServiceError(f"{service.url} cannot be reached: {reason}") from None


def _text(value: Any) -> str:
    """An element of a Dataset's `time` is an array of one datetime64."""
    value = getattr(value, "values", value)
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
