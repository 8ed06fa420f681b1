"""Reading and writing recordings: PTU files, bare records, and tables of time tags or counts."""

from drivers.recordings.counts import CountTable, is_count_table, read_count_table
from drivers.recordings.header import StopReason
from drivers.recordings.joined import NEXT_FILE, join
from drivers.recordings.marks import Mark, journal_path
from drivers.recordings.opening import FOLDER_SUFFIX, open_recording
from drivers.recordings.recording import Recording
from drivers.recordings.upkeep import repair, standalone
from drivers.recordings.writer import PtuWriter

__all__ = [
    "FOLDER_SUFFIX",
    "NEXT_FILE",
    "CountTable",
    "Mark",
    "PtuWriter",
    "Recording",
    "StopReason",
    "is_count_table",
    "join",
    "journal_path",
    "open_recording",
    "read_count_table",
    "repair",
    "standalone",
]
