"""Getting records into raw files: runs of a source, and imports."""
