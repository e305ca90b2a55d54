"""On real ranks."""

import json
import os
import signal
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from jobs import FASTREL, ranks
from support import case, outcome, standard_problem, study_path

import fastrel as fr
from fastrel.kernels.cpu import available_paths
from fastrel.runtime.checkpoint import FILE_NAME

NAMES = ["monte_carlo", "importance_sampling", "form", "interval_index", "hyperplane"]


def count(study="product", samples="4e7"):
    path = study_path(study) if isinstance(study, str) else study
    return *FASTREL, "run", path, "--mpi", "--method", "monte_carlo", "--seed", 1, f"--set=samples={samples}"


def test_all_ranks_of_a_program_get_the_result_or_the_error(site, tmp_path):
    status, _, err = site.run(
        *ranks(3), sys.executable, "-m", "mpi4py", Path(__file__).with_name("on_ranks.py"), tmp_path, *NAMES
    )
    assert status == 0, err
    texts = {(tmp_path / f"{rank}.json").read_text() for rank in range(3)}
    (got,) = map(json.loads, texts)
    for name in NAMES:
        assert json.dumps(got[name]) == json.dumps(outcome(name, workers=1)), name
    expected = fr.monte_carlo(standard_problem("1 - x"), samples=600, rng=1).failures
    assert (got["all work"], got["alone"], got["message"]) == (expected, expected, "own")
    assert len(list(tmp_path.glob("worked-*"))) == 3
    assert got["model error"].startswith("ModelError: ")
    assert "ZeroDivisionError" in got["model error"]
    assert "ZeroDivisionError" in got["stuck"]
    assert got["bad option"].startswith("InputError: samples")
    assert got["unlike"].startswith("InputError: Rank 1 has another problem")
    assert got["no pickle"].startswith("InputError: The model cannot be sent")


def test_one_rank_writes_the_output_and_warns_of_unlike_processors(site, tmp_path, monkeypatch):
    monkeypatch.delenv("FASTREL_CPU", raising=False)  # so that the first rank takes the fastest path
    command = *count(), "--json", "--output", tmp_path / "out.json"
    status, out, err = site.run(
        *ranks(1), *command, ":", "-n", 1, "-env", "FASTREL_CPU", "baseline", *command
    )
    assert (status, err) == (0, "")
    (result,) = json.loads(out)["results"]
    assert result["failures"] == fr.monte_carlo(case("product"), samples=4e7, rng=1).failures
    assert fr.load_results(tmp_path / "out.json")[0].failures == result["failures"]
    assert ("different CPU paths" in str(result["warnings"])) == (len(available_paths()) > 1)


def test_ranks_tell_of_a_checkpoint_that_they_could_not_use(site, tmp_path, monkeypatch):
    monkeypatch.setattr("fastrel.runtime.jobs.Sampling.stream", lambda *_: "of another release")
    fr.monte_carlo(case("product"), samples=4e6, rng=1, checkpoint=tmp_path)
    status, out, err = site.run(*ranks(2), *count(samples="4e6"), "--json", "--checkpoint", tmp_path)
    assert (status, err) == (0, "")
    assert json.loads(out)["results"][0]["warning_codes"] == ["checkpoint_unused"]


def test_a_study_that_one_rank_cannot_load_ends_the_job(site, tmp_path):
    status, out, err = site.run(*ranks(1), *count(), ":", "-n", 1, *count(tmp_path / "absent.toml"))
    assert (status, out, err.count("fastrel: "), "rank 1: " in err) == (2, "", 1, True)


def test_a_failing_model_ends_the_job(site, tmp_path):
    study = tmp_path / "nan.toml"
    study.write_text(
        '[variables]\nx = {dist = "normal", mean = 5, std = 1}\n[model]\nlimit_state = "sqrt(x)"'
    )
    status, _, err = site.run(*ranks(2), *count(study, "1e13"))
    assert (status, err.count("fastrel: "), "NaN" in err) == (4, 1, True)


@pytest.mark.parametrize(
    ("number", "targets"), [(signal.SIGTERM, "01"), (signal.SIGUSR1, "1"), (signal.SIGKILL, "1")]
)
def test_a_signal_ends_the_job_and_saves_if_it_can(number, targets, site, tmp_path):
    with site.start(
        *ranks(2), *count(samples="1e13"), "--checkpoint", tmp_path, "--set=progress=true"
    ) as job:
        job.stderr.read(1)  # a task has ended
        family = psutil.Process(job.pid).children(recursive=True)
        for pid in [each.pid for each in family if each.environ().get("PMI_RANK", "-") in targets]:
            os.kill(pid, number)
        err = job.communicate(timeout=60)[1]
    if number == signal.SIGKILL:
        assert job.returncode not in (0, 5)
        return
    assert (job.returncode, err.count("checkpoint saved")) == (5, 1)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as file:
        (saved,) = file.execute("SELECT max(stop) FROM tasks").fetchone()
    options = {"samples": saved + 10**6, "rng": 1}
    resumed = fr.monte_carlo(case("product"), checkpoint=tmp_path, **options)
    assert resumed.failures == fr.monte_carlo(case("product"), **options).failures
