import argparse
from pathlib import Path

from benchmarks.paper import IMAGES, run
from benchmarks.rows import print_rows

parser = argparse.ArgumentParser(prog="python -m benchmarks.paper")
parser.add_argument("--out", type=Path, default=IMAGES, help="the folder for the plots")
print_rows(run(parser.parse_args().out))
