"""Run the speed benchmarks, or those named, and print one Markdown table."""

import importlib
import sys

SPEED = [
    "histogram",
    "chebyshev",
    "spline",
    "realtime",
    "card",
    "startup",
    "growth",
    "files",
    "dispatch",
]

print("| Work | Target | Measured |\n|---|---|---|")
for name in sys.argv[1:] or SPEED:
    for row in importlib.import_module(f"benchmarks.{name}").run():
        print("|", " | ".join(row), "|", flush=True)
