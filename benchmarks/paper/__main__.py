import argparse
from pathlib import Path

from benchmarks.paper import IMAGES, run

parser = argparse.ArgumentParser(prog="python -m benchmarks.paper")
parser.add_argument("--out", type=Path, default=IMAGES, help="the folder for the plots")
for row in run(parser.parse_args().out):
    print(" | ".join(row))
