"""What `help()` shows of the public names."""

import doctest
import inspect
import re

import pytest

import fastrel as fr
from fastrel.core.registry import METHODS

PUBLIC = {name: getattr(fr, name) for name in fr.__all__}
FUNCTIONS = [name for name, each in PUBLIC.items() if inspect.isfunction(each)]
CLASSES = [name for name, each in PUBLIC.items() if inspect.isclass(each) and not issubclass(each, Exception)]


def sections_of(name):
    _, *parts = re.split(r"^(\w+)\n-{4,}\n", inspect.cleandoc(PUBLIC[name].__doc__), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", FUNCTIONS + CLASSES)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(verbose=False), []
    for docstring in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):  # a class's members too
        runner.run(docstring, out=report.append)
    assert not runner.failures, "".join(report)
    assert runner.tries, "no example ran"


@pytest.mark.parametrize("name", FUNCTIONS + CLASSES)
def test_a_docstring_has_its_sections(name):
    sections = sections_of(name)
    assert ">>>" in sections["Examples"]
    assert name not in FUNCTIONS or "Returns" in sections
    assert name not in METHODS or "References" in sections


@pytest.mark.parametrize("name", METHODS)
def test_a_method_describes_each_of_its_options(name):
    described = re.findall(r"\w+", " ".join(re.findall(r"^\w.*", sections_of(name)["Parameters"], re.M)))
    assert sorted(["problem", *described]) == sorted(inspect.signature(PUBLIC[name]).parameters)


@pytest.mark.parametrize("name", CLASSES)
def test_a_constructor_shows_real_keywords(name):
    kinds = [each.kind for each in inspect.signature(PUBLIC[name]).parameters.values()]
    assert kinds
    for any_number in (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD):
        assert (any_number in kinds) == (name in ("Series", "Parallel"))  # whose keywords name the parts
