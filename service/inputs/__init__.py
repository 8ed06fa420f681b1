"""Inputs: anything that an analysis reads, behind one interface."""

from service.inputs.base import Cutter, File, FileOptions, Input
from service.inputs.opening import open_file, open_files
from service.inputs.stored import open_stored

__all__ = ["Cutter", "File", "FileOptions", "Input", "open_file", "open_files", "open_stored"]
