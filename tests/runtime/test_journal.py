"""Checkpoints, from Python."""

import sqlite3
from contextlib import closing

import pytest
from support import RUNS, black_box, case, outcome, restated, standard_problem

import fastrel as fr
from fastrel.model import backends
from fastrel.model.tracing.trace import NotTraced
from fastrel.runtime import checkpoint, jobs
from fastrel.runtime.journal import Subject

CHECKED = 2  # stored points at which a black box is called again


@pytest.fixture
def tasks(monkeypatch):
    """Counts the items that are computed, and stops the run at the task numbered `fatal`."""

    class Tasks:
        done = items = 0
        fatal = None

    def watched(work):
        def call(self, items, *rest):
            if Tasks.done == Tasks.fatal:
                raise KeyboardInterrupt
            Tasks.done, Tasks.items = Tasks.done + 1, Tasks.items + len(items)
            return work(self, items, *rest)

        return call

    for kind in (jobs.Sampler, jobs.Searcher):
        monkeypatch.setattr(kind, "__call__", watched(kind.__call__))
    return Tasks


@pytest.mark.parametrize("name", RUNS)
def test_a_resumed_run_equals_the_uninterrupted_one(name, tasks, tmp_path):
    whole = outcome(name, workers=1)
    tasks.fatal, tasks.done = tasks.done * 2 // 3, 0
    with pytest.raises(KeyboardInterrupt):
        outcome(name, workers=1, checkpoint=tmp_path)
    tasks.fatal = None
    assert outcome(name, workers=2, checkpoint=tmp_path) == whole


@pytest.mark.parametrize(
    "name", ["monte_carlo", "importance_sampling", "failure_probability", "interval_index"]
)
def test_finished_work_is_not_done_again(name, tasks, tmp_path):
    outcome(name, checkpoint=tmp_path)
    first, tasks.items = tasks.items, 0
    assert first > 0
    outcome(name, checkpoint=tmp_path)
    assert tasks.items <= (first - 5e5 if name == "importance_sampling" else CHECKED)


def test_a_count_can_be_extended_and_keeps_its_seed(tasks, tmp_path):
    problem = case("product")
    short = fr.monte_carlo(problem, samples=1_234_567, checkpoint=tmp_path)
    long = fr.monte_carlo(problem, samples=5e6, checkpoint=tmp_path, workers=3)
    assert (tasks.items, long.seed) == (5e6, short.seed)
    assert long.failures == fr.monte_carlo(problem, samples=5e6, rng=short.seed).failures
    assert (
        fr.monte_carlo(problem, samples=1e6, checkpoint=tmp_path).failures
        == fr.monte_carlo(problem, samples=1e6, rng=short.seed).failures
    )


def test_analyze_resumes_with_its_own_seed(tmp_path):
    first, again = (fr.analyze(case("r_s"), checkpoint=tmp_path) for _ in range(2))
    assert [(each.pf, each.seed) for each in again] == [(each.pf, each.seed) for each in first]


def rename_streams(folder, method=None, *, forget_methods=False):
    """Make the tasks of `method` those of a release that chose other points; or of one that kept no `uses`."""
    with closing(sqlite3.connect(folder / checkpoint.FILE_NAME)) as file, file:
        file.create_function("crc", 4, checkpoint._crc)
        own = "stream != '' AND stream IN (SELECT stream FROM uses WHERE method = ? AND computed)"
        file.execute(f"UPDATE tasks SET stream = stream || '!' WHERE {own}", [method])
        file.execute(f"UPDATE uses SET stream = stream || '!' WHERE {own}", [method])
        file.execute("UPDATE tasks SET crc = crc(stream, start, stop, outcome)")
        if forget_methods:
            file.execute("DROP TABLE uses")


@pytest.mark.parametrize("forget_methods", [False, True])
def test_unused_work_is_told_of_in_the_first_result(forget_methods, tasks, tmp_path):
    whole = outcome("monte_carlo", checkpoint=tmp_path, workers=1)
    rename_streams(tmp_path, "monte_carlo", forget_methods=forget_methods)
    stored, tasks.fatal = tasks.done, tasks.done + 3
    with pytest.raises(KeyboardInterrupt):
        outcome("monte_carlo", checkpoint=tmp_path, workers=1)
    tasks.fatal = None
    with pytest.warns(fr.ReliabilityWarning, match=f"could not use {stored} of the finished tasks"):
        resumed = outcome("monte_carlo", checkpoint=tmp_path)
    assert (resumed["warning_codes"], resumed["pf"]) == (["checkpoint_unused"], whole["pf"])
    assert outcome("monte_carlo", checkpoint=tmp_path) == whole


@pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")
@pytest.mark.parametrize(
    ("changed", "forget_methods", "told"),
    [
        (None, False, []),
        (None, True, []),
        ("failure_probability", False, ["failure_probability"]),
        ("failure_probability", True, ["form"]),  # only then is it known that the tasks were not FORM's
        ("form", False, ["form"]),
        ("form", True, ["form"]),
    ],
)
def test_methods_that_share_a_checkpoint_tell_their_tasks_apart(changed, forget_methods, told, tmp_path):
    def telling():
        results = fr.analyze(problem, target_cov=0.2, rng=1, checkpoint=tmp_path)
        return [each.method for each in results if "checkpoint_unused" in each.warning_codes]

    problem = black_box(case("product"))
    assert telling() == []
    rename_streams(tmp_path, changed, forget_methods=forget_methods)
    assert telling() == told
    assert telling() == []


def test_a_new_method_does_not_answer_for_the_tasks_of_an_unknown_one(tmp_path):
    outcome("monte_carlo", checkpoint=tmp_path)
    rename_streams(tmp_path, forget_methods=True)
    assert fr.importance_sampling(case("tube"), samples=5e5, rng=1, checkpoint=tmp_path).warnings == ()


@pytest.mark.parametrize("method", [fr.monte_carlo, fr.importance_sampling])
def test_other_samples_and_workers_leave_no_work_unused(method, tmp_path):
    for samples, workers in [(1e6, 1), (654_321, 3), (2e6, 2)]:
        assert (
            method(case("product"), samples=samples, workers=workers, rng=1, checkpoint=tmp_path).warnings
            == ()
        )


@pytest.mark.parametrize(("stream", "is_told"), [("first", False), ("second", True), ("new", True)])
def test_a_shorter_run_passes_over_nothing(stream, is_told, tmp_path):
    def notices(*streams):
        with closing(checkpoint.Checkpoint(tmp_path)) as journal:
            journal.open(Subject("method", "problem", 1, {}), 1)
            for each in streams:
                journal.find(each, 0, 1)
                journal.add(each, range(len(streams)), b"")
            return journal.notices()

    assert not notices("first", "second")
    assert bool(notices(stream)) == is_told


def test_a_target_that_changes_the_search_leaves_work_unused(tasks, tmp_path):
    whole = outcome("failure_probability", checkpoint=tmp_path)
    with pytest.warns(fr.ReliabilityWarning, match="could not use"):
        outcome("failure_probability", checkpoint=tmp_path, target_cov=0.04)
    tasks.items = 0
    assert (outcome("failure_probability", checkpoint=tmp_path), tasks.items) == (whole, CHECKED)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (restated(case("product"), x1=fr.Normal(mean=40, std=5.001)), {}, "another problem"),
        (case("product"), {"rng": 2}, "seed 1, and not 2"),
        (case("product"), {"sensitivities": True}, "other options"),
    ],
)
def test_another_study_s_checkpoint_is_refused(problem, options, message, tmp_path):
    fr.monte_carlo(case("product"), rng=1, checkpoint=tmp_path)
    with pytest.raises(fr.InputError, match=message):
        fr.monte_carlo(problem, **{"rng": 1, **options}, checkpoint=tmp_path)
    assert fr.monte_carlo(case("product"), rng=1, on_nan="raise", checkpoint=tmp_path).failures


def test_a_changed_function_is_another_problem(tmp_path):
    def problem(limit):
        return standard_problem(fr.BlackBox(lambda x: limit - x))

    for _ in range(2):
        fr.monte_carlo(problem(1), samples=300, rng=1, checkpoint=tmp_path)
    with pytest.raises(fr.InputError, match="another problem"):
        fr.monte_carlo(problem(0.5), samples=300, rng=1, checkpoint=tmp_path)


def test_two_jobs_cannot_write_one_checkpoint(tmp_path):
    def g(x):
        with pytest.raises(fr.InputError, match="in use by another job"):
            fr.monte_carlo(case("product"), checkpoint=tmp_path)
        return x

    assert (
        fr.monte_carlo(standard_problem(fr.BlackBox(g)), samples=40, rng=1, checkpoint=tmp_path).calls == 40
    )


@pytest.mark.parametrize("damage", ["overwritten", "cut short", "a bit of a record", "a later format"])
def test_a_damaged_file_is_an_error_and_is_left_as_it_is(damage, tmp_path):
    outcome("monte_carlo", checkpoint=tmp_path)
    file = tmp_path / checkpoint.FILE_NAME
    data = file.read_bytes()
    if damage == "a later format":
        data = data[:60] + (9).to_bytes(4) + data[64:]
    else:
        record = data.rindex(b"NUMPY") + 20
        flipped = data[:record] + bytes([data[record] ^ 1]) + data[record + 1 :]
        data = {"overwritten": b"x" * 5000, "cut short": data[:-5000], "a bit of a record": flipped}[damage]
    file.write_bytes(data)
    with pytest.raises(fr.InputError, match="has format 9" if damage == "a later format" else "is damaged"):
        outcome("monte_carlo", checkpoint=tmp_path)
    assert file.read_bytes() == data


def test_a_full_disk_is_an_error_and_leaves_the_last_good_state(tasks, tmp_path, monkeypatch):
    problem, connect = case("product"), sqlite3.connect
    fr.monte_carlo(problem, samples=2**20, rng=1, checkpoint=tmp_path)

    def cramped(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 1")  # no larger than it is now
        return connection

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", cramped)
        with pytest.raises(OSError, match="disk is full"):
            fr.monte_carlo(problem, samples=2**24, rng=1, workers=8, checkpoint=tmp_path)
    assert tasks.items >= 2**20
    tasks.items = 0
    assert (fr.monte_carlo(problem, samples=2**20, checkpoint=tmp_path).seed, tasks.items) == (1, 0)


def test_work_from_a_slower_backend_is_used_or_said_not_to_be(tmp_path, monkeypatch):
    def margin(x):
        return 2 - max(x, 0)

    def runs():
        problem, how = fr.Problem(margin, {"x": fr.Normal(mean=0, std=1)}), {"rng": 1, "checkpoint": tmp_path}
        return fr.monte_carlo(problem, samples=50_000, **how), fr.form(problem, **how)

    def refuse(*_):
        raise NotTraced("this is a test")

    with monkeypatch.context() as patch:
        patch.setattr(backends, "trace", refuse)
        before, _ = runs()
    with pytest.warns(fr.ReliabilityWarning, match="could not use"):
        counted, first_order = runs()
    assert (before.backend, counted.backend, counted.failures) == ("numba", "cython", before.failures)
    assert (counted.warning_codes, first_order.warning_codes) == ((), ("checkpoint_unused",))
