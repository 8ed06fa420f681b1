"""The manual's links lead somewhere, and its examples run, on the public names alone."""

import re

import matplotlib.pyplot as plt
import pytest

import drivers
import processing
import tauflux
from tests.manual import CODE, PAGES, Reader, examples
from tests.support import ROOT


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


@pytest.mark.filterwarnings("ignore::tauflux.DataWarning")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    with Reader(page, tmp_path) as reader:
        reader.callback(plt.close, "all")
        for language, code in examples(page):
            assert not re.search(r"(from|import) (processing\.|drivers\.|tauflux\.|service)", code)
            reader.run(language, code)


def test_every_block_names_a_language_that_is_run_or_is_no_code():
    languages = {
        language for page in PAGES for language, _ in CODE.findall(page.read_text("utf-8"))
    }
    assert languages <= {"python", "sh", "bat", "json", "text", ""}


@pytest.mark.parametrize("package", [processing, drivers, tauflux])
def test_every_public_name_exists_and_is_in_the_manual(package):
    manual = prose(ROOT / "docs" / "architecture.md") + prose(ROOT / "docs" / "python.md")
    for name in package.__all__:
        assert getattr(package, name).__name__ == name
        assert re.search(f"`{name}[`(]", manual)
