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


def undescribed_parameters(item):
    """Those that head no entry of the docstring's "Parameters"."""
    section = (inspect.getdoc(item) or "").partition("Parameters\n---")[2]
    section = re.split(r"\n\w+\n---", section)[0]
    described = {
        word
        for line in re.findall(r"^[\w*][^:\n]*", section, re.M)
        for word in re.findall(r"\w+", line)
    }
    return sorted(set(inspect.signature(item).parameters) - described - {"self", "cls"})


@pytest.mark.parametrize("module", [nbb, nbb.dg, nbb.kernels], ids=lambda module: module.__name__)
def test_every_public_name_is_documented(module):
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    tables = re.findall(rf"currentmodule:: {module.__name__}\n(.*?)```", reference, re.DOTALL)
    entries = re.findall(r"^ +(\w+)$", "".join(tables), re.MULTILINE)
    items = {name: getattr(module, name) for name in module.__all__}
    items = {name: item for name, item in items.items() if not inspect.ismodule(item)}
    assert sorted(entries) == sorted(items)
    for name, item in items.items():
        assert item.__module__ == module.__name__
        assert undescribed_parameters(getattr(item, "py_func", item)) == [], name
        members = vars(item) if inspect.isclass(item) else {}
        for member in (member for member in members if not member.startswith("_")):
            assert inspect.getdoc(getattr(item, member)), f"{name}.{member}"
