import ast
import re
from unittest import mock

import pytest
from support import ROOT

import fastrel as fr
from fastrel.cli import main
from fastrel.core.registry import METHODS
from fastrel.errors import UNCODED

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture(autouse=True)
def own_registry():
    with mock.patch.dict(METHODS):
        yield


def test_a_method_made_by_the_recipe_is_run_saved_and_reported(tmp_path, monkeypatch):
    exec(blocks(ROOT / "docs/architecture.md", "python")[0], {})
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(
        '[variables]\nx = { dist = "lognormal", mean = 2, cov = 0.75 }\n[model]\nlimit_state = "5 - x"\n'
    )
    assert (
        main(["run", "s.toml", "--method", "median_margin", "--output", "r.json", "--report", "r.html"]) == 0
    )
    (result,) = fr.load_results("r.json")
    assert (result.margin, result.calls) == (pytest.approx(5 - 2 / 1.25), 1)
    assert "each variable at its median" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    for name in re.findall(r'load_study\("(.*?)"', code):  # a page loads the first study that it shows
        (tmp_path / name).write_text(blocks(page, "toml")[0], encoding="utf-8")
    exec(compile(code, page.name, "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_name_headings_that_exist(page):
    def anchors(target):
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

    links = re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text(encoding="utf-8"))
    assert [link for link in links if link[1] not in anchors(page.parent / (link[0] or page.name))] == []


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert [name for name in fr.__all__ if not re.search(rf"`{name}\b", text)] == []


def codes_in(source):
    """The strings in the first argument of each `run.warn(code, text)` and `Notice(code, text)`."""
    for call in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        match call:
            case ast.Call(func=ast.Attribute(attr="warn") | ast.Name(id="Notice"), args=[code, *_]):
                for node in ast.walk(code):
                    if isinstance(node, ast.Constant) and isinstance(node.value, str):
                        yield node.value


def test_the_manual_lists_each_warning_code_once():
    raised = {code for source in (ROOT / "fastrel").rglob("*.py") for code in codes_in(source)}
    text = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `(\w+)` \|", text, re.MULTILINE)) == sorted(raised | {UNCODED})
