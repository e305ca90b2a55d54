"""The two promises, against what release 3de385d gave and stored."""

import json
import pickle
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import seeded
import stored
from support import ROOT

import fastrel as fr
from fastrel.algorithms.sampling import cross_entropy
from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.cli import main
from fastrel.kernels.tape import Tape
from fastrel.kernels.weights import Mixture
from fastrel.runtime import jobs
from fastrel.runtime.checkpoint import FILE_NAME

STORED = ROOT / "tests/cases/stored"
SEEDED = json.loads((STORED / "seeded-1.json").read_text())
NUMBERS = json.loads((STORED / "numbers-1.json").read_text())

# A field, and that of its standard errors.
SAMPLED = {
    "pf": "std_error",
    "pf_bounds": "std_errors",
    "lower": "lower_std_errors",
    "upper": "upper_std_errors",
    "d_pf": "d_pf_std_errors",
    "d_pf_bounds": "d_pf_std_errors",
    "main": "std_errors",
}
SEARCHED = ("beta", "beta_bounds", "g_bounds", "importance", "pf_bounds")

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")


@pytest.fixture(autouse=True)
def temporary_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def numbers(value, like):
    return np.ravel([value[key] for key in like] if isinstance(like, dict) else value)


def assert_same(new, old):
    """Floats agree but for rounding, which differs between processors, and all else exactly."""
    if isinstance(old, dict):
        for key in old.keys() - {"seconds"}:
            assert_same(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_same(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-7, abs=1e-300) if isinstance(old, float) else old)


@pytest.mark.parametrize("run", seeded.RUNS, ids=lambda run: seeded.name_of(*run))
def test_a_seeded_result_stays_within_its_error(run):
    for new, old in zip(seeded.results_of(*run), SEEDED[seeded.name_of(*run)], strict=True):
        assert old.keys() <= new.keys()
        assert [new[key] for key in ("method", "converged")] == [old[key] for key in ("method", "converged")]
        assert new.get("failures") == old.get("failures")
        sampled = [field for field, errors in SAMPLED.items() if old.get(field) and old.get(errors)]
        for field in sampled:
            like = old[field]
            error = np.hypot(*(numbers(each[SAMPLED[field]], like) for each in (new, old)))
            assert (np.abs(numbers(new[field], like) - numbers(like, like)) <= 4 * error).all(), field
        searched = [] if sampled else [field for field in SEARCHED if field in old]
        for field in searched:  # a search of a black box stops at 1e-3
            assert new[field] == pytest.approx(old[field], rel=1e-3), field
        assert sampled or searched


@pytest.mark.parametrize("name", stored.CHECKPOINTS)
def test_a_checkpoint_resumes_without_repeating_its_work(name, tmp_path, monkeypatch):
    if name in stored.OF_ONE_PYTHON and sys.version_info[:2] != (3, 11):
        pytest.skip("it was made with Python 3.11")
    shutil.copy(STORED / f"{stored.file_name('checkpoint', name)}.sqlite", tmp_path / FILE_NAME)
    monkeypatch.delattr(jobs.Searcher, "__call__")
    if "formula" not in name:  # whose single points are too brief to store
        monkeypatch.delattr(jobs.Sampler, "__call__")
    assert_same(stored.CHECKPOINTS[name](checkpoint=tmp_path).to_dict(), NUMBERS[name])


@pytest.mark.parametrize("name", stored.LOGS)
def test_an_evaluation_log_spares_every_call(name, tmp_path, monkeypatch):
    monkeypatch.setenv("FASTREL_CPU", "baseline")  # a log goes by the last bit of each point
    original = STORED / f"{stored.file_name('evaluations', name)}.jsonl"
    log = shutil.copy(original, tmp_path / "log")
    assert_same(stored.LOGS[name](log).to_dict(), NUMBERS[f"log of a {name}"])
    assert log.read_bytes() == original.read_bytes()


@pytest.mark.parametrize(
    ("version", "name"), [*((1, name) for name in stored.SHARDS), *((2, name) for name in stored.SHARDS_2)]
)
def test_shards_merge_to_the_same_numbers(version, name, each_path, monkeypatch, capsys):
    stem = STORED / stored.file_name("shards", name, version)
    if version == 2:  # which needs no search, and no call of the model
        monkeypatch.delattr(Tape, "run")
    (old,) = json.loads(Path(f"{stem}.merged.json").read_text())["results"]
    assert main(["merge", f"{stem}.1.json", f"{stem}.2.json", "--json"]) == (0 if old["converged"] else 3)
    (new,) = json.loads(capsys.readouterr().out)["results"]
    assert_same(new, old)


def merged_with_moved_density(name, shift, monkeypatch, capsys):
    """The new results and the release's, as if a later search had ended `shift` from where the release's did."""
    mixture_of = cross_entropy.mixture_of

    def moved(*arguments):
        mixture = mixture_of(*arguments)
        return Mixture(mixture.means + shift, mixture.scales, mixture.shares)

    monkeypatch.setattr(cross_entropy, "mixture_of", moved)
    stem = stored.file_name("shards", name)
    assert main(["merge", *map(str, STORED.glob(f"{stem}.?.json")), "--json"]) == 0
    old = json.loads((STORED / f"{stem}.merged.json").read_text())["results"]
    return zip(json.loads(capsys.readouterr().out)["results"], old, strict=True)


@pytest.mark.parametrize("shift", [1e-12, 0.1])
@pytest.mark.parametrize("name", ["importance_sampling", "even odds"])
def test_shards_merge_to_the_same_pf_after_the_search_has_changed(name, shift, monkeypatch, capsys):
    for new, old in merged_with_moved_density(name, shift, monkeypatch, capsys):
        assert_same(new, {key: old[key] for key in ("pf", "std_error", "samples", "history")})


@pytest.mark.parametrize(("shift", "lost"), [(1e-12, []), (0.1, ["x1.lower", "x1.upper"])])
def test_only_derivatives_at_a_moving_end_need_the_shards_density(shift, lost, monkeypatch, capsys):
    ((new, old),) = merged_with_moved_density(
        "importance_sampling with sensitivities", shift, monkeypatch, capsys
    )
    assert_same(new, {"pf": old["pf"], "d_pf": {key: d for key, d in old["d_pf"].items() if key not in lost}})
    for key in lost:
        error = new["d_pf_std_errors"][key]
        assert abs(new["d_pf"][key] - old["d_pf"][key]) < 4 * error
        assert new["d_pf"][key] != old["d_pf"][key]
    assert any("another importance density" in text for text in new["warnings"]) == bool(lost)


def test_the_pilot_run_that_chose_the_shards_event_stays(monkeypatch):
    """Shards do not say whether they weighed failures or survivals, and another pilot run might choose otherwise."""
    sizes, extend_to = [], CrudeMonteCarlo.extend_to
    monkeypatch.setattr(
        CrudeMonteCarlo, "extend_to", lambda *given: (sizes.append(given[1]), extend_to(*given))
    )
    assert main(["merge", str(STORED / "shards-1-even-odds.1.json")]) == 0
    assert sizes == [1000, 100] * 5


def test_a_checkpoint_of_another_search_says_so_and_loses_nothing(tmp_path, monkeypatch):
    def tasks():
        with closing(sqlite3.connect(tmp_path / FILE_NAME)) as file:
            return set(file.execute("SELECT * FROM tasks"))

    name = "search of a black box"
    shutil.copy(STORED / f"{stored.file_name('checkpoint', name)}.sqlite", tmp_path / FILE_NAME)
    before = tasks()
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "_SETTINGS", jobs._SETTINGS + " ")
        assert stored.CHECKPOINTS[name](checkpoint=tmp_path).warning_codes[-1] == "checkpoint_unused"
    assert tasks() > before
    monkeypatch.delattr(jobs.Searcher, "__call__")
    assert_same(stored.CHECKPOINTS[name](checkpoint=tmp_path).to_dict(), NUMBERS[name])


def test_a_checkpoints_single_calls_serve(tmp_path):
    shutil.copytree(STORED / "checkpoint-1-with-calls", tmp_path / "saved")
    (resumed, points), (whole, all_points) = (
        stored.costly_count(tmp_path / "saved"),
        stored.costly_count(None),
    )
    assert (resumed.failures, points) == (whole.failures, all_points[30:])


def test_pickles_open():
    solved, system, kriging, results = pickle.loads((STORED / "objects-1.pickle").read_bytes())
    assert fr.form(solved).beta == pytest.approx(1, abs=1e-4)
    assert fr.monte_carlo(system, samples=1000, rng=1).pf == pytest.approx(0.5, abs=0.06)
    assert kriging(0.5) == pytest.approx(1.5, abs=1e-3)
    assert list(map(repr, results)) == list(map(repr, fr.load_results(STORED / "results-1.json")))
