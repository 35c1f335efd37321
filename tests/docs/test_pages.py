import re

import pytest

from docs.generate import DOCS, MARKED, SECTIONS, renewed

PAGES = sorted(DOCS.glob("*.md"))


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_generated_text_is_current(path):
    page = path.read_text(encoding="utf-8")
    assert page == renewed(page), "run `make docs`"


def test_every_generated_section_is_on_a_page():
    used = [name for path in PAGES for name in MARKED.findall(path.read_text(encoding="utf-8"))]
    assert sorted(used) == sorted(SECTIONS)


@pytest.mark.parametrize("path", [DOCS.parent / "README.md", *PAGES], ids=lambda path: path.name)
def test_links_within_the_project_lead_somewhere(path):
    targets = re.findall(r"\]\((?!\w+:|#)([^)#]+)", path.read_text(encoding="utf-8"))
    assert [target for target in targets if not (path.parent / target).exists()] == []
