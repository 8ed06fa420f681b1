"""Sources of records, and the files that hold them.

`__all__` is the public surface, and the modules are private.
"""

from drivers.recordings import open_recording, read_count_table

__all__ = ["open_recording", "read_count_table"]
