"""The command in a batch job: saved results, shards, checkpoints and signals."""

import json
import shutil
import signal
import subprocess
import sys
import time
from functools import partial

import pytest
from support import ROOT, RUNS, case, outcome, study_path

import fastrel as fr
from fastrel.cli import main
from fastrel.runtime.checkpoint import FILE_NAME
from fastrel.study.saved import to_json

PRODUCT = str(study_path("product"))
STORED = ROOT / "tests/cases/stored"
COUNT = ["run", PRODUCT, "--method", "monte_carlo", "--seed", "1"]


def results_of(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return [each | {"seconds": 0} for each in json.loads(capsys.readouterr().out)["results"]]


@pytest.mark.parametrize("name", RUNS)
def test_every_result_is_read_back_as_it_was(name, tmp_path):
    method, study, options = RUNS[name]
    result = method(case(study.removeprefix("hidden ")), rng=1, **options)
    (tmp_path / "r.json").write_text(to_json(fr.load_study(PRODUCT), [result]))
    (loaded,) = fr.load_results(tmp_path / "r.json")
    assert (loaded, repr(loaded)) == (result, repr(result))


def test_the_output_holds_what_repeats_the_run(tmp_path, capsys):
    output, copy = tmp_path / "out.json", tmp_path / "copy.toml"
    assert (
        main(["run", PRODUCT, "--method", "monte_carlo", "--set", "samples=2e5", "--output", str(output)])
        == 0
    )
    saved = fr.load_results(output)
    copy.write_text(saved.study)
    (analysis,) = saved.analyses
    again = fr.monte_carlo(fr.load_study(copy).problem, rng=saved[0].seed, **analysis["options"])
    assert (again.failures, saved.versions["fastrel"], saved.error) == (
        saved[0].failures,
        fr.__version__,
        None,
    )
    assert "failure probability" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["copy.toml", "out.json"]


@pytest.mark.parametrize(
    ("name", "message"), [("no/out.json", "does not exist"), (".", "a folder"), (PRODUCT, "an input")]
)
def test_a_bad_output_is_refused_before_the_run(name, message, tmp_path, capsys):
    assert main([*COUNT, "--set", "samples=1e15", "--output", str(tmp_path / name)]) == 2
    assert message in capsys.readouterr().err


def shards(folder, numbers, count=3, seed=1):
    names = [folder / f"{seed}-{number}.json" for number in numbers]
    for number, name in zip(numbers, names, strict=True):
        flags = [
            "--seed",
            str(seed),
            "--set",
            "samples=3e6",
            "--shard",
            f"{number}/{count}",
            "--output",
            str(name),
        ]
        assert main([*COUNT, *flags]) == 0
    return list(map(str, names))


@pytest.mark.parametrize("numbers", [[3, 1, 2], [0, 1, 2]])
def test_shards_merge_to_the_unsharded_result(numbers, tmp_path, capsys):
    assert results_of(capsys, "merge", *shards(tmp_path, numbers)) == results_of(
        capsys, *COUNT, "--set", "samples=3e6"
    )


def test_a_merge_refuses_missing_repeated_foreign_and_damaged_shards(tmp_path, capsys):
    first, second, third = shards(tmp_path, [1, 2, 3])
    damaged = tmp_path / "damaged.json"
    document = json.loads((tmp_path / "1-3.json").read_text())
    document["shard"]["runs"][0]["record"]["sweep"]["parts"][0].pop()
    damaged.write_text(json.dumps(document))
    for names, message in [
        ([first, third], "1 of 3 shards are missing: 2"),
        ([first, second, third, second], "Shard 2 of 3 is repeated"),
        ([first, second, *shards(tmp_path, [3], seed=2)], "a shard of another run"),
        ([first, second, str(damaged)], "damaged"),
        ([PRODUCT], "not JSON"),
    ]:
        assert main(["merge", *names]) == 2
        assert message in capsys.readouterr().err
    with pytest.raises(fr.InputError, match="one shard of a run"):
        fr.load_results(first)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--seed", "1", "--shard", "1/2"], "cannot be split into shards"),
        (["--method", "monte_carlo", "--shard", "1/2"], "need a seed"),
        (["--shard", "3/2"], "I from 1 to N"),
        (["--shard", "1/2", "--checkpoint", "x"], "no --checkpoint"),
    ],
)
def test_what_cannot_be_sharded_is_refused(flags, message, capsys):
    assert main(["run", PRODUCT, *flags]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGKILL])
def test_a_signal_saves_and_the_run_resumes(number, tmp_path, capsys):
    flags = ["--checkpoint", str(tmp_path), "--workers", "1", "--set", "progress=true"]
    command = [sys.executable, "-m", "fastrel", *COUNT, *flags, "--set", "samples=1e13"]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job would ignore it
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, preexec_fn=heed) as job:
        job.stderr.read(1)  # a task has ended
        time.sleep(0.1)
        job.send_signal(number)
        message = job.communicate(timeout=30)[1].decode()
    assert (job.returncode, "checkpoint saved" in message) == (
        (-9, False) if number == signal.SIGKILL else (5, True)
    )
    resumed = results_of(capsys, *COUNT, "--set", "samples=4e7", "--checkpoint", tmp_path)
    assert resumed == results_of(capsys, *COUNT, "--set", "samples=4e7")


def test_stored_results_of_format_1_open():
    saved = fr.load_results(STORED / "results-1.json")
    stored = json.loads((STORED / "results-1.json").read_text())
    for result, fields in zip(saved, stored["results"], strict=True):
        assert fields.keys() <= result.to_dict().keys()
        assert (result.method, result.calls, result.seed) == (
            fields["method"],
            fields["calls"],
            fields["seed"],
        )
        assert str(result.calls if result.calls < 1000 else f"{result.calls:,}") in repr(result)
    assert {result.method for result in saved} == {method.__name__ for method, _, _ in RUNS.values()}


def test_stored_shards_of_format_1_merge(capsys):
    (merged,) = results_of(capsys, "merge", *sorted(STORED.glob("shard-1-*.json")))
    fresh = fr.monte_carlo(case("product"), samples=2e5, sensitivities=True, rng=1)
    assert (merged["failures"], merged["d_pf"]) == (fresh.failures, pytest.approx(fresh.d_pf))


def test_a_stored_checkpoint_of_format_1_resumes(tmp_path, monkeypatch):
    shutil.copy(STORED / "checkpoint-1.sqlite", tmp_path / FILE_NAME)
    expected = outcome("monte_carlo")
    monkeypatch.delattr("fastrel.runtime.jobs.Sampler.__call__")  # so that nothing can be computed again
    assert outcome("monte_carlo", checkpoint=tmp_path, rng=None) == expected
