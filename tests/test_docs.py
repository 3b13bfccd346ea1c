"""The pages' links lead somewhere. `.ci/wheel` runs their examples."""

import pkgutil
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def links(page):
    found = re.findall(r"\]\(([^)#\s]+)[^)]*\)", page.read_text("utf-8"))
    return {(page.parent / link).resolve() for link in found if "://" not in link}


def test_every_link_has_its_file():
    assert [(page.name, link.name) for page in PAGES for link in links(page) if not link.exists()] == []


def test_every_page_is_linked():
    linked = set().union(*map(links, PAGES))
    assert [page.name for page in PAGES[1:] if page.resolve() not in linked] == []


def test_the_table_of_algorithms_names_what_exists():
    text = (ROOT / "docs/algorithms.md").read_text("utf-8")
    rows = re.findall(r"\| `([\w.]+)` \| `([\w/.]+)(?:::(\w+))?` \|", text)
    assert len(rows) > 30
    for function, file, test in rows:
        assert callable(pkgutil.resolve_name(f"goce_dask.{function}"))
        assert f"def {test or 'test_'}" in (ROOT / "tests" / file).read_text("utf-8")
