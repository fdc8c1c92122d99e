"""The manual hangs together: the README lists every page, and no link leads nowhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DOCS = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *DOCS]


def prose(page):
    return re.sub(r"^ *```.*?^ *```$", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def links(text):
    """Each link's path and anchor, leaving out those to the web."""
    return re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`\n]*`", "", text))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in links(prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), f"there is no {path}"
        assert not anchor or anchor in anchors(target), f"{target.name} has no #{anchor}"


def test_the_readmes_table_lists_every_page():
    table = prose(ROOT / "README.md").partition("\n## Manual\n")[2]
    assert {path for path, _ in links(table)} >= {str(page.relative_to(ROOT)) for page in DOCS}


def test_the_manual_stays_short():
    assert sum(len(page.read_text().split()) for page in [PAGES[0], *DOCS]) < 30_000
