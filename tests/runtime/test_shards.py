"""Job arrays: what a shard holds, and what a merge makes of it."""

import json
import re
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import REFERENCE, ROOT, case, study_path

import fastrel as fr
from fastrel.algorithms.sampling import importance_density, stopping
from fastrel.kernels.cpu import available_paths
from fastrel.kernels.tape import Tape
from fastrel.kernels.weights import Mixture
from fastrel.model.fingerprint import digest
from fastrel.runtime import planning
from fastrel.runtime.shards import Shard
from fastrel.study.analysis import Analysis
from fastrel.study.shard_files import ShardSet, run_shard

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")

STANDARD = '[variables]\nx = { dist = "normal", mean = 0, std = 1 }\ny = { dist = "uniform", lower = 0, upper = 1 }\n'
PYTHON = """
import math

def margin(x, y):
    return 2 - x - y

def undefined(x, y):
    return 2 - x - y if x < 2.5 else math.nan

def faulty(x, y):
    return math.sqrt(4 - x) - y
"""
WEIGHED = "importance_sampling"
RUNS = {
    "count": ("tube", "monte_carlo", {"samples": 1_234_567}),
    "short count": ("product", "monte_carlo", {"samples": 1000}),
    "count with scores": ("tube", "monte_carlo", {"samples": 1.5e6, "sensitivities": True}),
    "count with NaN": ('"sqrt(3 - x) - y"', "monte_carlo", {"samples": 3e5, "on_nan": "fail"}),
    "weights": ("product", WEIGHED, {"samples": 1_234_567}),
    "weights with scores": ('"4 - x - y"', WEIGHED, {"samples": 3e5, "sensitivities": True}),
    "weights of survival": ('"x + y - 4"', WEIGHED, {"samples": 3e5, "sensitivities": True}),
    "weights of a system": ('"min(4 - x - y, 1e6*(4 + x))"', WEIGHED, {"samples": 3e5}),
    "weights with NaN": ('"sqrt(4 - x) - y"', WEIGHED, {"samples": 3e5, "on_nan": "fail"}),
    "harmless NaN": ('"3 - x + 0*y*sqrt(6.5 - x)"', WEIGHED, {"samples": 3e5}),
    "short budget": ("product", WEIGHED, {"samples": 3e5, "max_calls": 1.9e5}),
    "no density": ('"2 + x*x + y"', WEIGHED, {"samples": 2000, "max_calls": 2e4, "sensitivities": True}),
    "plane": ("pbox_product", "hyperplane", {"samples": 1_234_567}),
    "black box": ("margin", "monte_carlo", {"samples": 777, "sensitivities": True}),
    "black box with NaN": ("undefined", WEIGHED, {"samples": 777, "max_calls": 3000, "on_nan": "fail"}),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(planning, "_PIECE_WORK", 1)  # so that a short run has several pieces


def study_of(model, method, options):
    """`model` is a formula in quotes, a function of `PYTHON`, or an example."""
    path = Path("study.toml")
    if f"def {model}(" in PYTHON:
        Path("model.py").write_text(PYTHON)
        path.write_text(
            f'{STANDARD}[model]\nlimit_state = {{ python = "model.py:{model}", black_box = true }}'
        )
    elif model.startswith('"'):
        path.write_text(f"{STANDARD}[model]\nlimit_state = {model}")
    else:
        path = study_path(model)
    study = fr.load_study(path, allow_commands=True)
    return replace(study, analyses=(Analysis(method, {"seed": 1, **options}),))


def shard(study, number, count):
    Path(name := f"{number}.json").write_text(run_shard(study, number, count))
    return name


def shards(study, count):
    return [shard(study, number, count) for number in range(count)]


def merged(names):
    """With all that could search, or call the model, broken."""
    results, files = [], ShardSet(names, allow_commands=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(Tape, "run")
        patch.delattr(importance_density.ImportanceDensity, "__init__")
        files.merge(results.append)
    return replace(*results, seconds=0)


def whole(study):
    return replace(*study.run(), seconds=0)


@pytest.mark.parametrize("name", RUNS)
def test_a_merge_gives_the_unsharded_result_without_the_model(name):
    study = study_of(*RUNS[name])
    result = merged(shards(study, 3)[::-1])
    assert json.dumps(result.to_dict()) == json.dumps(whole(study).to_dict())
    assert bool(result.nan_count) == ("NaN" in name)
    assert (getattr(result, "components", 1) == 0) == (name == "no density")


@pytest.mark.parametrize("count", [1, 2, 7, 23])  # the last leaves some with no samples
@pytest.mark.parametrize("name", ["count with scores", "plane"])
def test_any_number_of_shards_and_workers_round_alike(name, count):
    model, method, options = RUNS[name]
    names = [shard(study_of(model, method, options | {"workers": 1 + k % 3}), k, count) for k in range(count)]
    assert merged(names) == whole(study_of(*RUNS[name]))


@pytest.mark.parametrize("name", ["count with scores", "weights", "plane"])
def test_a_merge_does_not_depend_on_the_size_of_tasks(name, monkeypatch):
    study = study_of(*RUNS[name])
    names, expected = shards(study, 2), whole(study)
    monkeypatch.setattr(planning, "_SMALL_WORK", 2**25)
    monkeypatch.setattr("fastrel.core.run.marks_between", lambda *_: (12345,))
    assert merged(names) == expected


@pytest.mark.parametrize("name", ["count with scores", "weights", "plane"])
def test_a_shard_does_not_grow_with_its_samples(name):
    model, method, options = RUNS[name]
    few, many = (
        len(run_shard(study_of(model, method, options | {"samples": n}), 3, 4)) for n in (2**20, 2**24)
    )
    assert many < 1.1 * few < 20_000


@pytest.mark.parametrize(("samples", "piece", "count"), [(10**13, 2**22, 100), (1000, 1, 7), (5, 64, 3)])
def test_stretches_cover_the_samples_evenly(samples, piece, count):
    stretches = [Shard(k, count).stretch(samples, piece) for k in range(count)]
    assert [0, *(each.stop for each in stretches)] == [*(each.start for each in stretches), samples]
    assert max(map(len, stretches)) <= 1.04 * samples / count + piece


@pytest.mark.parametrize("model", ['"sqrt(4 - x) - y"', "faulty"])
def test_a_merge_raises_the_error_of_samples_without_a_value(model):
    study = study_of(model, WEIGHED, {"samples": 2000, "max_calls": 5000})
    with pytest.raises(fr.ModelError) as expected:
        whole(study)
    names = shards(study, 2)
    with pytest.raises(fr.ModelError, match=re.escape(str(expected.value))):
        merged(names)


def test_a_count_stops_in_the_shard_that_meets_nan():
    with pytest.raises(fr.ModelError, match="returned NaN"):
        shard(study_of('"sqrt(3 - x) - y"', "monte_carlo", {}), 1, 2)


@contextmanager
def search_that_finds(change):
    findings = importance_density.ImportanceDensity.findings
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(importance_density.ImportanceDensity, "findings", lambda self: change(findings(self)))
        yield


def moved(found, shift):
    means, *rest = found.mixture.contents
    return found._replace(mixture=Mixture(means + shift, *rest))


def test_shards_of_different_densities_merge_with_the_warnings_of_each():
    study = study_of(*RUNS["weights with scores"])
    with search_that_finds(lambda found: moved(found, 0.4)._replace(log_stray=np.inf)):
        other = shard(study, 1, 2)
    result, alone = merged([shard(study, 0, 2), other]), whole(study)
    assert (result.warning_codes, alone.warning_codes) == (("stray_failures", "mixed_searches"), ())
    # With y uniform, pf is the integral of Phi from -4 to -3.
    assert abs(result.pf - 3.750091e-4) < 4 * result.std_error < 0.03 * result.pf
    assert abs(result.d_pf["y.upper"] - (1.349898e-3 - 3.750091e-4)) < 4 * result.d_pf_std_errors["y.upper"]
    assert result.pf != alone.pf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda found: found._replace(side=-1), "'weights of failure' and 'weights of survival'"),
        (lambda found: found._replace(mixture=None), "others found none"),
    ],
)
def test_shards_whose_sums_mean_different_things_are_refused(change, message):
    study = study_of('"4 - x - y"', WEIGHED, {"samples": 2e5})
    with search_that_finds(change):
        other = shard(study, 1, 2)
    with pytest.raises(fr.InputError, match=message):
        merged([shard(study, 0, 2), other])


def test_shards_that_cut_the_samples_differently_are_refused(monkeypatch):
    study = study_of(*RUNS["plane"])
    first = shard(study, 0, 2)
    monkeypatch.setattr(planning, "_PIECE_WORK", 2**40)
    with pytest.raises(fr.InputError, match="divided the samples in different ways"):
        merged([first, shard(study, 1, 2)])


def test_a_merge_does_not_go_on_to_count_when_the_weights_met_nothing():
    with search_that_finds(lambda found: moved(found, -20)):
        names = shards(study_of('"4 - x - y"', WEIGHED, {"samples": 2}), 2)
    with pytest.raises(fr.InputError, match="further step, 'plain count'"):
        merged(names)


def on_two_paths(study, monkeypatch, between=lambda: None):
    if len(available_paths()) < 2:
        pytest.skip("this processor has one path")
    monkeypatch.setenv("FASTREL_CPU", available_paths()[0])
    first = shard(study, 0, 2)
    between()
    monkeypatch.setenv("FASTREL_CPU", "baseline")
    return [first, shard(study, 1, 2)]


@pytest.mark.parametrize("name", ["count", "weights", "plane"])
def test_shards_of_different_cpu_paths_merge_with_a_warning(name, monkeypatch):
    study = study_of(*RUNS[name])
    result, alone = merged(on_two_paths(study, monkeypatch)), whole(study)
    assert result.warning_codes == (*alone.warning_codes, "mixed_cpu_paths")
    assert "baseline" in result.warnings[-1]
    if name == "weights":
        assert abs(result.pf - REFERENCE["product"]["pf"]) < 4 * result.std_error < 0.02 * result.pf
    else:
        assert result.pf == pytest.approx(alone.pf, rel=1e-9)


def test_a_refusal_names_the_cpu_paths(monkeypatch):
    def shorten_pilot():
        monkeypatch.setattr(stopping, "_PILOT_PART", 10_000)

    names = on_two_paths(study_of(*RUNS["short budget"]), monkeypatch, shorten_pilot)
    with pytest.raises(fr.InputError, match=r"different numbers of samples.*different CPU paths"):
        merged(names)


def test_shards_of_format_1_from_different_cpu_paths_merge_with_a_warning():
    stem, results = ROOT / "tests/cases/stored/shards-1-monte-carlo", []
    Path("1.json").write_text(
        json.dumps(json.loads(Path(f"{stem}.1.json").read_text()) | {"cpu_path": "other"})
    )
    ShardSet(["1.json", f"{stem}.2.json"], allow_commands=False).merge(results.append)
    assert results[0].warning_codes == ("mixed_cpu_paths",)


def test_a_mix_of_formats_is_refused():
    new = shard(study_of("product", "monte_carlo", {"samples": 3e5}), 2, 2)
    with pytest.raises(fr.InputError, match=r"has format 2 and .* has format 1"):
        merged([str(ROOT / "tests/cases/stored/shards-1-monte-carlo.1.json"), new])


def test_what_a_later_release_added_is_refused():
    document = json.loads(run_shard(study_of(*RUNS["short count"]), 1, 1))
    document["shard"]["runs"][0]["record"]["sweep"]["parts"][0][0]["sums"]["more"] = 1
    for changes in [{"checksum": digest(document["shard"])}, {"format": 3}]:
        Path("1.json").write_text(json.dumps(document | changes))
        with pytest.raises(fr.InputError, match="later release"):
            merged(["1.json"])


def test_adaptive_runs_refuse_to_be_sharded():
    with pytest.raises(fr.InputError, match="cannot be split into shards"):
        fr.monte_carlo(case("product"), target_cov=0.1, rng=1, checkpoint=Shard(0, 2))
    with pytest.raises(fr.InputError, match="need a seed"):
        fr.monte_carlo(case("product"), checkpoint=Shard(0, 2))
