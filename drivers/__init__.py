"""Sources of records, and the files that hold them."""
