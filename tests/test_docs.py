"""The docs' Python blocks run, their links lead somewhere, and they list the public names."""

import doctest
import importlib
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

from mabwiser_bart import BARTForest

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: page for page in [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


# The tutorials' blocks need their commands, and run in cli/test_tutorial.py.
@pytest.mark.parametrize("name", [name for name in PAGES if blocks(PAGES[name]) and "tutorial" not in name])
def test_python_blocks_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(PAGES[name]):
        exec(compile(block, name, "exec"), namespace)
    pyplot.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "page",
    [*PAGES.values(), *sorted(ROOT.glob("[bm]*/**/README.md"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.parametrize("module", ["", ".plots", ".baselines", ".compare", ".ope"])
def test_every_public_name_is_documented(module):
    text = "".join(page.read_text() for page in PAGES.values())
    names = importlib.import_module(f"mabwiser_bart{module}").__all__
    assert [name for name in names if not re.search(rf"`[\w.]*\b{name}\b", text)] == []


def test_the_docstring_example_runs():
    examples = doctest.DocTestParser().get_doctest(BARTForest.__doc__, {}, "BARTForest", None, None)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
