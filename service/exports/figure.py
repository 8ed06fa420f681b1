"""What every plot shares."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Target = Path | IO[bytes]

RAW = "#8a8f98"
FITTED = "#0b63b6"
MARKED = "#d9822b"

_LOCK = threading.Lock()


@contextmanager
def png_figure(target: Target, height_in: float, title: str, subtitle: str) -> Iterator["Figure"]:
    """A figure to draw on, saved on leaving. Threads take turns: matplotlib shares its fonts."""
    with _LOCK:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, height_in), dpi=120, layout="constrained")
        heading = f"{printable(title)}\n{printable(subtitle)}"
        figure.suptitle(heading, fontsize=11, parse_math=False)
        yield figure
        figure.savefig(target, format="png")


def printable(text: str, length: int = 120) -> str:
    """One line of bounded length, of characters that the font has."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    font = get_font(findfont(FontProperties()))
    line = " ".join(text.split())
    if len(line) > length:
        line = line[: length - 1] + "…"
    return "".join(c if c.isprintable() and font.get_char_index(ord(c)) else "?" for c in line)
