"""Every profile checks the deadtime model against its own time tags."""

from processing.checking.checker import Checker

__all__ = ["Checker"]
