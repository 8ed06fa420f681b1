"""Showing progress in a notebook, which is no terminal and need have no widgets."""

import html
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from service.cli.terminal import Bar, Share, terminal_bar

_REFRESH_S = 0.5


def bar_for(wanted: bool) -> Bar:
    if not wanted:
        return lambda _label, _share: nullcontext()
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    return _notebook_bar if hasattr(shell, "kernel") else terminal_bar


@contextmanager
def _notebook_bar(label: str, share: Share) -> Iterator[None]:
    def picture() -> dict[str, str]:
        done = min(share(), 0.99)
        bar = f'<progress value="{done:.3f}"></progress> {html.escape(label)}'
        return {"text/html": bar, "text/plain": f"{done:.0%} of {label}"}

    shown = sys.modules["IPython.display"].display(picture(), raw=True, display_id=True)
    ended = threading.Event()

    def refresh() -> None:
        while not ended.wait(_REFRESH_S):
            shown.update(picture(), raw=True)

    thread = threading.Thread(target=refresh, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        shown.update({"text/plain": ""}, raw=True)
