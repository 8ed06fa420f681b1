"""The `tauflux` command. Each command imports what is slow when it runs, so help comes at once."""

from service.cli.app import main

__all__ = ["main"]
