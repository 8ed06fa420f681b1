"""Data that a release stored must open, whole, in every later one.

Each folder in `stored/` is a data folder as that release left it, with what its API answered.
Never change one: add a new one when a format changes.
"""

import json
import shutil
from pathlib import Path

import pytest

from tests.service.harness import Server

RELEASES = sorted((Path(__file__).parent / "stored").iterdir())


def cut_to(found, expected):
    """`found` without the fields that later releases have added."""
    if isinstance(expected, dict):
        return {key: cut_to(found[key], value) for key, value in expected.items()}
    if isinstance(expected, list):
        return [cut_to(*pair) for pair in zip(found, expected, strict=True)]
    return found


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_an_earlier_releases_data_folder_opens_whole(tmp_path, release):
    answers = json.loads((release / "answers.json").read_text())
    with Server(shutil.copytree(release, tmp_path / "data")) as server:
        for path, expected in answers.items():
            assert cut_to(server.get(path), expected) == expected

        # The raw files too: marks in a header, marks in a journal, and a histogram.
        for acquisition_id, analysis_id in ((1, 1), (2, 1), (3, 2)):
            old = server.get(f"/analyses/{analysis_id}")
            new = server.analyse({"id": acquisition_id}, old["requested"])
            before, after = (
                [
                    (row["shots"], row["photons"], row["quality_flag"] & 8)
                    for row in server.rows(each)
                ]
                for each in (old, new)
            )
            assert after == before

        # Whatever else it holds, such as a campaign's files or a lidar's
        for acquisition in server.get("/acquisitions")["items"]:
            for old in acquisition["analyses"][:1] * (acquisition["id"] > 3):
                new = server.analyse(acquisition, old["requested"])
                photons = [[row["photons"] for row in server.rows(each)] for each in (old, new)]
                assert photons[0] == photons[1] != []
