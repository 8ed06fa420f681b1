"""What every benchmark returns and prints."""

from collections.abc import Iterable

Row = tuple[str, str, str]  # The work, its target if it has one, and what was measured


def print_rows(rows: Iterable[Row]) -> None:
    """As rows of a Markdown table."""
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)
