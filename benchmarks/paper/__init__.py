"""The paper's studies, repeated in simulation: `python -m benchmarks.paper`."""

from pathlib import Path

from benchmarks.paper import extended, muller, narrow, subsets
from benchmarks.rows import Row

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"


def run(folder: Path = IMAGES) -> list[Row]:
    """Draw the plots into `folder`. A row is a study, the paper's claim and our figure."""
    folder.mkdir(parents=True, exist_ok=True)
    reference = narrow.reference()
    return [
        *muller.study(folder),
        *narrow.study(folder, reference),
        *subsets.study(folder, reference),
        *extended.study(folder),
    ]
