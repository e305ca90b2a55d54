"""Plots, tables for notebooks, and the report."""

import shlex
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from support import ROOT, case, standard_problem, study_path

import fastrel as fr
from fastrel.cli import main
from fastrel.core.registry import METHODS
from fastrel.study.report.page import accounts_of, answer, inline_svg

matplotlib.use("agg")

STORED = [
    each for file in sorted(ROOT.glob("tests/cases/stored/results-1*.json")) for each in fr.load_results(file)
]
COUNT = ["run", study_path("product"), "--method", "monte_carlo", "--set", "samples=3e5"]


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts.append(data)

    def starting(self, words):
        return next(text for text in self.texts if text.startswith(words))


def fastrel(*words):
    return main(list(map(str, words)))


def plotted(result, kind=None):
    return result.plot(Figure().add_subplot(), kind=kind)


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("result", STORED, ids=lambda result: result.method)
def test_every_result_has_figures_a_table_and_words(result):
    assert dict(result._figures())
    for kind in dict(result._figures()):
        assert plotted(result, kind).has_data()
    assert str(result.seed) in Page(result._repr_html_()).texts
    assert "nan" not in answer(result).split()
    assert accounts_of([result])


def test_no_method_is_left_out():
    assert {result.method for result in STORED} == METHODS.keys() - {"analyze"}


def test_plot_makes_or_takes_axes_and_names_its_kinds():
    result = fr.form(standard_problem("5 - x - 2*y", "x y"))
    ax = result.plot()
    pyplot.close(ax.figure)
    assert names(ax) == ["y", "x"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.8, 0.2])
    assert result.plot(ax) is ax
    with pytest.raises(fr.InputError, match="design_point"):
        result.plot(kind="curves")
    with pytest.raises(fr.InputError, match="Write kind="):
        result.plot("importance")


@pytest.mark.parametrize("samples", [5000, 300_000])
def test_each_stage_of_a_count_is_a_shorter_run(samples):
    problem = standard_problem("1 - x")
    result = fr.monte_carlo(problem, samples=samples, rng=1, workers=3)
    stages = result.history.samples
    assert (len(stages) >= 5, stages[-1]) == (True, samples)
    assert result.history.pf == tuple(fr.monte_carlo(problem, samples=n, rng=1).pf for n in stages)
    assert tuple(plotted(result).lines[0].get_ydata()) == result.history.pf


def test_a_history_does_not_depend_on_what_a_checkpoint_holds(folder):
    problem = standard_problem("1 - x")
    for samples in (10**6, 10**5, 3 * 10**6):
        resumed = fr.monte_carlo(problem, samples=samples, rng=1, checkpoint=folder)
        assert resumed.history == fr.monte_carlo(problem, samples=samples, rng=1).history


@pytest.mark.parametrize("g", ["3 - x", "x - 3"])
@pytest.mark.parametrize("method", [fr.importance_sampling, fr.subset_simulation, fr.failure_probability])
def test_a_history_ends_at_the_estimate(method, g):
    result = method(standard_problem(g), target_cov=0.05, rng=1)
    assert (result.history.pf[-1], result.history.std_errors[-1]) == (result.pf, result.std_error)


def test_the_ranking_of_sensitivities_does_not_depend_on_units():
    problem = fr.Problem(
        "3 - x/1000 - y/3", {"x": fr.Normal(mean=0, std=1000), "y": fr.Normal(mean=0, std=1)}
    )
    result = fr.monte_carlo(problem, sensitivities=True, rng=1)
    assert names(plotted(result, "sensitivities"))[:2] == ["x.std", "x.mean"]


def test_the_calls_behind_a_surrogate_are_drawn():
    result = fr.interval_index(case("cantilever_independent"), surrogate="kriging", rng=1)
    assert len(plotted(result, "calls").lines[0].get_xdata()) == result.calls
    assert "Kriging" in answer(result)


@pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")
@pytest.mark.parametrize("method", [fr.form, fr.monte_carlo, fr.subset_simulation])
def test_a_result_without_an_answer_does_not_look_like_one(method):
    result = method(standard_problem("1 + x**2"), rng=1)
    assert "probability is 0 " not in answer(result)
    assert "probability as" not in answer(result)
    assert plotted(result).get_title("right") in ("NOT CONVERGED", "see the warnings")
    assert {"</svg>" in inline_svg(chart, 1) for chart in dict(result._figures()).values()} == {True}


def test_a_name_in_a_figure_stays_text():
    result = next(each for each in STORED if each.method == "form")
    (chart, *_) = dict(replace(result, importance={"$\\bad$ <b>\x1b応力": 1.0})._figures()).values()
    assert "$\\bad$ <b>\\x1b応力" in Page(inline_svg(chart, 1)).texts


def test_the_page_is_whole_and_keeps_text_as_text(folder):
    (folder / "a b.toml").write_text(
        'title = "<script>$x$ \\\\ & \\u001b 梁"\n# </pre><img src=x>\n'
        '[variables]\n"応力" = { dist = "normal", mean = 0, std = 1 }\n'
        '[model]\nlimit_state = "where(応力<9, 2 - 応力, -1)"\n',
        encoding="utf-8",
    )
    assert fastrel("run", "a b.toml", "--seed", 1, "--report", "r.html") == 0
    page = Page((folder / "r.html").read_text(encoding="utf-8"))
    assert {"<script>$x$ \\ & \\x1b 梁", "where(応力<9, 2 - 応力, -1)"} <= set(page.texts)
    assert not {"script", "img", "link"} & set(page.tags)
    assert page.tags.count("svg") == 3
    assert all(value.startswith("#") for key, value in page.attributes if key.endswith(("href", "src")))
    ids = [value for key, value in page.attributes if key == "id"]
    assert len(ids) == len(set(ids))
    assert page.texts.index(page.starting("The failure probability is 0.02")) < page.texts.index("Inputs")


@pytest.mark.parametrize("methods", [["analyze", "monte_carlo"], ["monte_carlo", "monte_carlo"]])
def test_the_page_repeats_a_run_that_had_no_seed(methods, folder, capsys):
    def numbers():
        return [line for line in capsys.readouterr().out.splitlines() if "95 %" in line or "seed" in line]

    analyses = "".join(f'\n[[analysis]]\nmethod = "{method}"\n' for method in methods)
    (folder / "s.toml").write_text(study_path("product").read_text() + analyses)
    fastrel("run", "s.toml", "--set", "target_cov=0.1", "--report", "r.html")
    first = numbers()
    commands = Page((folder / "r.html").read_text(encoding="utf-8")).starting(("fastrel run", "import "))
    if commands.startswith("import"):
        exec(commands, {})
    else:
        for line in commands.splitlines():
            fastrel(*shlex.split(line)[1:])
    assert numbers() == first != []


def test_warnings_and_an_early_stop_come_before_the_inputs(folder):
    analyses = (
        '\n[[analysis]]\nmethod = "monte_carlo"\nsamples = 10\nseed = 1\n[[analysis]]\nmethod = "ura"\n'
    )
    (folder / "s.toml").write_text(study_path("tube").read_text() + analyses + "estimator = 3\n")
    assert fastrel("run", "s.toml", "--report", "r.html") == 2
    lead = (folder / "r.html").read_text(encoding="utf-8").partition("<h2>")[0]
    assert "stopped early" in lead
    assert "No failure was seen" in lead


def test_merged_shards_have_a_report(folder):
    for k in (1, 2):
        fastrel(*COUNT, "--seed", 1, "--shard", f"{k}/2", "--output", f"{k}.json")
    assert fastrel("merge", "1.json", "2.json", "--report", "r.html") == 0
    assert "Convergence of pf" in Page((folder / "r.html").read_text(encoding="utf-8")).texts


@pytest.mark.parametrize(
    "flags", [["no/r.html"], ["."], ["r", "--output", "r"], ["r", "--seed", 1, "--shard", "1/2"]]
)
def test_a_report_that_cannot_be_written_is_refused_before_the_run(flags, capsys):
    assert fastrel(*COUNT, "--report", *flags) == 2
    out, error = capsys.readouterr()
    assert (out, "--report" in error) == ("", True)


def test_without_matplotlib_the_message_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        STORED[0].plot()
    assert fastrel(*COUNT, "--report", "r.html") == 2
    assert "pip install matplotlib" in capsys.readouterr().err


def test_matplotlib_is_not_imported_until_it_is_used():
    code = "import sys, fastrel.cli.outputs, fastrel.display.markup; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
