"""The names under which files are downloaded."""

import re
import unicodedata
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

from service.analysis.profile import UNKNOWN_START

_LONGEST_PLACE = 40


def download_headers(
    metadata: Mapping[str, Any], began: datetime | None, ending: str, kind: str = "attachment"
) -> dict[str, str]:
    """Names a file like `Manaus_20120616T000000Z_analysis-3.nc`, by the site or else the name.

    `ending` is the service's own. Of the user's text only letters and digits remain, so it can
    form no header, path, hidden file or option. Clients that lack RFC 6266 get it in ASCII.
    """
    place = str(metadata.get("site") or metadata.get("name") or "")
    known = began is not None and began.year > UNKNOWN_START.year
    time = f"{began.astimezone(UTC):%Y%m%dT%H%M%SZ}" if began and known else ""

    def name(text: str) -> str:
        words = "-".join(re.findall(r"[^\W_]+", text))[:_LONGEST_PLACE].rstrip("-")
        return "_".join(filter(None, [words, time, ending]))

    plain = name(unicodedata.normalize("NFKD", place).encode("ascii", "ignore").decode())
    full = name(unicodedata.normalize("NFC", place))
    more = "" if full == plain else f"; filename*=UTF-8''{quote(full)}"
    return {"Content-Disposition": f'{kind}; filename="{plain}"{more}'}
