"""The manual's links lead somewhere, and its Python examples run on the public names alone."""

import re

import pytest

import drivers
import processing
from tests.service.cli_support import WALL, succeed
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
EXAMPLES = [
    pytest.param(code, id=page.name)
    for page in PAGES
    for language, code in CODE.findall(page.read_text("utf-8"))
    if language == "python"
]


def prose(page):
    return CODE.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.parametrize("code", EXAMPLES)
def test_python_examples(code, tmp_path, monkeypatch):
    assert not re.search(r"(from|import) (processing\.|drivers\.|service)", code)
    monkeypatch.chdir(tmp_path)
    succeed("simulate wall --shots 1000 -o wall.ptu")
    succeed("fit wall.ptu", WALL, "-o run.nc")
    exec(code, {})


@pytest.mark.parametrize("package", [processing, drivers])
def test_every_public_name_exists_and_is_in_the_manual(package):
    manual = prose(ROOT / "docs" / "architecture.md")
    for name in package.__all__:
        assert getattr(package, name).__name__ == name
        assert f"`{name}`" in manual
