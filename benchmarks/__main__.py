"""Run the speed benchmarks, or those named, and print one Markdown table."""

import importlib
import sys

from benchmarks.rows import print_rows

SPEED = [
    "histogram",
    "chebyshev",
    "spline",
    "realtime",
    "card",
    "startup",
    "growth",
    "files",
    "night",
    "month",
    "dispatch",
]

print("| Work | Target | Measured |\n|---|---|---|")
for name in sys.argv[1:] or SPEED:
    print_rows(importlib.import_module(f"benchmarks.{name}").run())
