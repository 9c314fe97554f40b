import inspect
import re
import shutil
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
@pytest.mark.long
def test_snippets_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = tmp_path / "snippets.py"
    script.write_text(snippets(page) + "\nprint('done')", "utf-8")
    assert finish(start([sys.executable, "-W", "error", script], cwd=tmp_path)).endswith("done\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], anchor


def test_the_tests_named_for_the_paper_exist():
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    names = re.findall(r"`(test_\w+)`", (ROOT / "docs" / "paper.md").read_text("utf-8"))
    assert names
    assert [name for name in names if f"def {name}(" not in tests] == []


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    for module in (nbb, nbb.dg, nbb.kernels):
        for name in module.__all__:
            assert re.search(rf"\b{name}\b", reference), name
            if not inspect.ismodule(item := getattr(module, name)):
                assert "Parameters" in inspect.getdoc(item), name
                assert item.__module__ == module.__name__
