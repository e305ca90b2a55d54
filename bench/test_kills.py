"""Runs of every method, and of a solver, that are killed at a random moment and then resumed."""

import os
import random
import signal
import sqlite3
import time
from contextlib import closing
from functools import partial

import pytest
from support import RUNS, STANDARD, outcome

import fastrel as fr
from fastrel.runtime import checkpoint

KILLS = 1000
SOLVED = {
    "a solver, counted": (fr.monte_carlo, STANDARD, {"samples": 16, "workers": 2}),
    "a solver, by FORM": (fr.form, STANDARD, {}),
    "a solver, over intervals": (fr.interval_index, fr.Interval(-1, 1), {"starts": 1}),
}
# As formulas, these are too brief to store much.
AS_BLACK_BOXES = {
    "fuzzy_pf": (fr.fuzzy_pf, "hidden fuzzy_stds", {"levels": 2, "target_cov": 0.2}),
    "pbox_bounds": (fr.pbox_bounds, "hidden pbox_product", {"target_cov": 0.2}),
    "interval_importance": (fr.interval_importance, "hidden parallel_two_modes", {"starts": 1, "points": 3}),
}
NAMES = [*RUNS, "analyze", *SOLVED]
CHECKED = 2  # stored points at which a resumed run calls the model again

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*fork:DeprecationWarning", "ignore::fastrel.ReliabilityWarning"
)


def analysed(**how):
    problem = fr.Problem(fr.BlackBox(lambda x, y: 2 - x - 0.1 * y * y), {"x": STANDARD, "y": STANDARD})
    return [each.to_dict() | {"seconds": 0} for each in fr.analyze(problem, target_cov=0.1, rng=1, **how)]


def solved(name, folder, **how):
    method, variable, options = SOLVED[name]
    solver = fr.Solver(["sh", "-c", f"echo >> {folder}/runs; echo $0", "{{x}}"], folder=folder / "work")
    problem = fr.Problem("1.5 - y", {"x": variable}, define={"y": solver})
    return method(problem, rng=1, **options | how).to_dict() | {"seconds": 0}


@pytest.mark.parametrize("name", NAMES)
def test_kills_at_random_moments(name, tmp_path, monkeypatch, figure):
    """Each kill has a run of its own, which saves after every task, so that many kills fall inside a save."""
    monkeypatch.setattr(checkpoint, "SAVE_SECONDS", 0)
    for key, each in AS_BLACK_BOXES.items():
        monkeypatch.setitem(RUNS, key, each)
    run = (
        partial(outcome, name)
        if name in RUNS
        else partial(solved, name, tmp_path)
        if name in SOLVED
        else analysed
    )
    wanted, notes = len(range(NAMES.index(name), KILLS, len(NAMES))), tmp_path / "runs"
    notes.touch()
    whole, runs = run(), len(notes.read_text())
    started = time.perf_counter()
    run(checkpoint=tmp_path / "whole")
    seconds, moments = time.perf_counter() - started, random.Random(name)
    kills = attempts = with_progress = in_a_save = 0
    while kills < wanted:
        attempts += 1
        assert attempts < 5 * wanted
        folder = tmp_path / str(attempts)
        notes.write_text("")
        if not (child := os.fork()):
            try:
                run(checkpoint=folder)
            finally:
                os._exit(0)
        time.sleep(moments.uniform(0, seconds))
        os.kill(child, signal.SIGKILL)
        if not os.WIFSIGNALED(os.waitpid(child, 0)[1]):
            continue
        kills += 1
        log = folder / f"{checkpoint.FILE_NAME}-journal"
        in_a_save += log.exists() and any(log.read_bytes()[:8])
        with_progress += has_saved_work(folder, tmp_path / f"copy-{attempts}")
        assert run(checkpoint=folder, workers=1 + kills % 2) == whole
        assert len(notes.read_text()) <= runs + CHECKED + 2  # each worker may have been within a run
    line = f"{name}: {kills} resumed to the identical result; {with_progress} had saved work; {in_a_save} were writing"
    figure("Kills", line)
    assert with_progress > 0  # or else every run started afresh


def has_saved_work(folder, copy):
    """It reads a copy, since opening the file would repair it, and that is the resumed run's job."""
    copy.mkdir()
    for path in folder.glob(f"{checkpoint.FILE_NAME}*"):
        (copy / path.name).write_bytes(path.read_bytes())
    with closing(sqlite3.connect(copy / checkpoint.FILE_NAME)) as file:
        has_tables = file.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
        has_tasks = has_tables and file.execute("SELECT count(*) FROM tasks").fetchone()[0]
    return bool(has_tasks) or any(folder.glob("calls-*/*"))
