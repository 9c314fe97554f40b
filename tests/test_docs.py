import inspect
import re
import sys

import pytest
from helpers import ROOT, finish, start

import numba_bernstein as nbb

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name
)
def test_snippets_run(page, tmp_path):
    script = tmp_path / "snippets.py"
    script.write_text(snippets(page) + "\nprint('done')", "utf-8")
    assert finish(start([sys.executable, "-W", "error", script], cwd=tmp_path)).endswith("done\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    for module in (nbb, nbb.kernels):
        for name in module.__all__:
            assert re.search(rf"\b{name}\b", reference), name
            assert name == "kernels" or "Parameters" in inspect.getdoc(getattr(module, name))
