"""Keeping child processes from outliving the service."""

import multiprocessing
import os
import signal
import threading


def exit_with_parent() -> None:
    """Call first in a child that has nothing to save. It also leaves Ctrl-C to the service."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_watch_parent, daemon=True).start()


def _watch_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
