"""Making an upload's files ready to be kept, and counting what they hold."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from drivers.packed import Unpacker
from drivers.recordings import PtuWriter, journal_path, open_recording
from processing.errors import InputError
from service.acquisition.ledger import Ledger
from service.folder import DataFolder
from service.inputs import File, FileOptions, Input, open_file
from service.inputs.contents import TABLE
from service.inputs.histograms import Histograms
from service.inputs.opening import LeftOut, unpacked
from service.inputs.stored import StoredFile
from service.inputs.tables import as_json

_FROM_LEDGER = ("records", "syncs", "photons", "recorded_s", "faults", "gaps", "warnings")


def stage(
    upload: File, scratch: Path, folder: DataFolder, limit_bytes: int, left_out: LeftOut
) -> list[StoredFile]:
    """The upload's usable files, in `scratch` and as they will be kept."""
    unpacker = Unpacker(scratch, limit_bytes, folder.min_free_bytes)
    staged = []
    for number, file in enumerate(unpacked(unpacker, upload, left_out)):
        try:
            source, stem = open_file(file), scratch / f"staged-{number:06d}"
            if isinstance(source, Histograms):
                staged.append(_histograms(source, stem))
            else:
                staged.append(_time_tags(source, stem, folder))
        except InputError as error:
            left_out.append((file.name, error))
    return staged


def _time_tags(source: Input, stem: Path, folder: DataFolder) -> StoredFile:
    """A PTU file is kept as it came. Other forms, and overridden headers, become a PTU file."""
    (file,), recording, path = source.files, source.recording, stem.with_suffix(".ptu")
    sha256, options = file.digest(), file.options
    overridden = options.record_type or options.resolution_s or options.t3_sync_rate_hz
    if recording.form == "ptu" and not overridden:
        file.path.rename(path)
        if journal_path(file.path).exists():
            journal_path(file.path).rename(journal_path(path))
    else:
        with PtuWriter(path, recording.info, merge_flicker=False) as writer:
            for chunk in recording.chunks():
                folder.require_space()
                writer.write(chunk)
    kept = open_recording(path, growing=True)
    kept.info = recording.info  # With the user's time zone
    ledger = Ledger(kept)
    ledger.catch_up()
    counted = ledger.columns(recording.warnings, final=True)
    started_at = recording.info.started_at
    file = replace(file, started_at=started_at, ended_at=started_at and ledger.reached)
    columns = {name: counted[name] for name in _FROM_LEDGER}
    return _stored(replace(file, sha256=sha256), path, source, columns | {"form": recording.form})


def _histograms(source: Histograms, stem: Path) -> StoredFile:
    """A lidar's file is kept as it came. A table becomes JSON, with its shots and its time."""
    (file,), form = source.files, source.first.format
    photons, shots, recorded_s = Counter[str](), 0, 0.0
    for accumulation in source.first.accumulations():
        header = accumulation.header
        shots, recorded_s = shots + header.shots, recorded_s + header.duration_s
        for channel in header.channels:
            if not channel.analog:
                photons[channel.name] += int(accumulation.traces[channel.name].sums.sum())
    started_at, ended_at = source.span()
    columns = {
        "form": form,
        "syncs": shots,
        "photons": dict(photons),
        "recorded_s": recorded_s,
        "warnings": source.warnings(),
        "metadata": source.metadata(),
    }
    if form == TABLE:
        path = stem.with_suffix(".json")
        path.write_bytes(as_json(next(source.accumulations())))
    else:
        path = file.path.rename(stem.with_suffix("." + re.sub(r"\W", "", form.lower())))
    file = replace(file, path=path, started_at=started_at, ended_at=ended_at)
    return _stored(replace(file, sha256=file.digest()), path, source, columns)


def _stored(file: File, path: Path, source: Input, columns: dict[str, Any]) -> StoredFile:
    options = FileOptions(timezone=file.options.timezone)
    file = replace(file, path=path, options=options, layout=source.layout())
    return StoredFile(file, columns | {"raw_bytes": path.stat().st_size})
