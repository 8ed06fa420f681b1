"""What the files of an import come to, as the columns of its acquisition."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from drivers.recordings import NEXT_FILE
from service.acquisition.ledger import MAX_LISTED
from service.inputs import open_file
from service.inputs.base import by_file
from service.inputs.ordering import is_gap, times_of
from service.inputs.stored import Index, StoredFile
from service.store import AcquisitionState

_SUMMED = ("records", "syncs", "recorded_s", "raw_bytes")
_POINTING = ("zenith_deg", "azimuth_deg")


def columns_of(folder: Path, index: Index | None = None) -> dict[str, Any]:
    """The acquisition's whole row, from its folder alone."""
    index = index or Index.read(folder)
    stored = index.in_order()
    first = open_file(stored[0].file)
    sums = {name: sum(each.columns.get(name, 0) for each in stored) for name in _SUMMED}
    photons, about = Counter[str](), defaultdict(list)
    for each in stored:
        photons.update(each.columns["photons"])
        for text in each.columns["warnings"]:
            about[text].append(each.file.name)
    source = {"kind": "import", "form": stored[0].columns["form"], "files": len(stored)}
    source["arrivals"] = len(index.arrivals)
    format_columns = first.format_columns()
    if "record_type" not in format_columns:  # See `stored_contents`.
        source |= first.contents().model_dump(include={"channels", "auto_deadtime"})
    return {
        **sums,
        **format_columns,
        **_losses(stored),
        "state": AcquisitionState.DONE,
        "source": source,
        "settings": dict(first.settings()),
        "metadata": metadata_of(stored) | index.metadata,
        "raw_name": folder.name,
        "started_at": stored[0].file.started_at,
        "recorded_until": stored[-1].file.ended_at,
        "ended_at": datetime.fromtimestamp(index.path.stat().st_mtime, UTC),
        "syncs": min(sums["syncs"], 2**63 - 1),
        "photons": dict(photons),
        "rates": _rates(sums, photons),
        "warnings": by_file(about, len(stored)),
    }


def metadata_of(stored: Sequence[StoredFile]) -> dict[str, Any]:
    """The first file's place, and the pointing if all have the same."""
    first, *others = (each.columns.get("metadata", {}) for each in stored)
    if all(each.get(name) == first.get(name) for each in others for name in _POINTING):
        return dict(first)
    return {name: value for name, value in first.items() if name not in _POINTING}


def _rates(sums: dict[str, Any], photons: Counter[str]) -> dict[str, Any]:
    per_s = 1 / sums["recorded_s"] if sums["recorded_s"] else 0.0
    return {
        "records_hz": sums["records"] * per_s,
        "sync_hz": sums["syncs"] * per_s,
        "photons_hz": {channel: count * per_s for channel, count in photons.items()},
    }


def _losses(stored: Sequence[StoredFile]) -> dict[str, Any]:
    """The faults and gaps within the files, and the gaps between them."""
    faults, gaps, offset = [], [], 0
    for before, each in zip([None, *stored], stored, strict=False):
        end, times = offset + each.columns.get("records", 0), times_of(each.file)
        if before is not None and is_gap(previous := times_of(before.file), times):
            span = {"began_at": previous.end.isoformat(), "resumed_at": times.start.isoformat()}
            gaps.append({"reason": NEXT_FILE, "record": offset, **span})
        for gap in each.columns.get("gaps", []):
            gaps.append(gap | {"record": gap["record"] + offset})
        for fault in each.columns.get("faults", []):
            lasting = None if each is stored[-1] else end
            until = lasting if fault["end_record"] is None else fault["end_record"] + offset
            faults.append(fault | {"first_record": fault["first_record"] + offset})
            faults[-1]["end_record"] = until
        offset = end
    return {"faults": faults[-MAX_LISTED:], "gaps": gaps[-MAX_LISTED:]}
