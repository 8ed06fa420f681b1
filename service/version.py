"""The installed version, which every result records."""

from importlib.metadata import version

VERSION = version("tauflux")
