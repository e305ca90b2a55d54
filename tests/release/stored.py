"""The files that users keep, and the runs that make them. Only the public interface is used.

`python tests/release/stored.py FOLDER`, in an install of a release, writes that release's files; and with `2`
after the folder, only those of the formats that came after the first release.
"""

import json
import math
import pickle
import shutil
import sqlite3
import sys
import tempfile
import time
import warnings
from contextlib import closing, suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
from support import STANDARD, study_path

import fastrel as fr
from fastrel.cli import main

BOX = {"a": fr.Interval(0, 1), "b": fr.Interval(1, 3)}
NORMALS = {"x": STANDARD, "y": STANDARD}


def margin(x, y):
    return 2 - x - 0.25 * y * y


def hidden(function, log=None):
    """A `revision` stands for the function's code, which differs from one Python to the next."""
    return fr.BlackBox(function, revision="1", log=log or Path(tempfile.mkdtemp()) / "log")


def solver(**options):
    return fr.Solver(["sh", "-c", "echo {{x}}"], digits=6, **options)


def solved(**options):
    return fr.Problem("1 - out", {"x": STANDARD}, define={"out": solver(**options)})


def kriging():
    x = np.linspace(-4, 4, 9)
    return fr.Kriging({"x": x}, 2 - x)


CHECKPOINTS = {
    "search of a formula": lambda **how: fr.interval_index(
        fr.Problem("4 - a*b", BOX, constraints=["a + b <= 3.5"]), **how
    ),
    "search of a black box": lambda **how: fr.interval_index(
        fr.Problem(hidden(lambda a, b: 4 - a - b), BOX), starts=1, **how
    ),
    "count of a black box": lambda **how: fr.monte_carlo(
        fr.Problem(hidden(margin), NORMALS), samples=200, rng=1, **how
    ),
    "form of a black box": lambda **how: fr.form(fr.Problem(hidden(lambda x: 2 - x), {"x": STANDARD}), **how),
    "count of a solver": lambda **how: fr.monte_carlo(solved(), samples=80, rng=1, **how),
    "form of a solver": lambda **how: fr.form(solved(), **how),
    "count of a function": lambda **how: fr.monte_carlo(
        fr.Problem(margin, NORMALS), samples=3e6, rng=1, **how
    ),
    "count of a Kriging model": lambda **how: fr.monte_carlo(
        fr.Problem(kriging(), {"x": STANDARD}), samples=1000, rng=1, **how
    ),
}
OF_ONE_PYTHON = ("count of a function", "count of a Kriging model")
"""These are tied to their problem by bytecode."""

LOGS = {
    "black box": lambda log: fr.monte_carlo(fr.Problem(hidden(margin, log=log), NORMALS), samples=200, rng=1),
    "solver": lambda log: fr.monte_carlo(solved(log=log), samples=80, rng=1),
}

# A small budget keeps the search for failure regions, which a shard of format 1 also stores, short.
SHARDS = {
    "monte_carlo": ("product", "samples=3e5"),
    "importance_sampling": ("rp22", "samples=1.4e5", "max_calls=1.9e5"),
    "importance_sampling with sensitivities": ("rp14", "samples=400", "max_calls=1e4", "sensitivities=true"),
    "hyperplane": ("pbox_product", "samples=1.4e5"),
}

# With pf = 1/2 the pilot run's choice between failure and survival hangs on each of its samples.
EVEN_ODDS = '[variables]\nx = { dist = "normal", mean = 0, std = 1 }\n[model]\nlimit_state = "x"\n' + "".join(
    f'[[analysis]]\nmethod = "importance_sampling"\nsamples = 50\nseed = {seed}\n{budget}\n'
    for seed in range(5)
    for budget in ("", "max_calls = 3000")
)

_TWO = '[variables]\nx = { dist = "normal", mean = 0, std = 1 }\ny = { dist = "uniform", lower = 0, upper = 1 }\n'
_NAN = ("samples=3e5", "on_nan=fail")
SHARDS_2 = {
    "monte_carlo": ("product", "samples=3e7", "sensitivities=true"),
    "importance_sampling": ("rp14", "samples=4e5", "sensitivities=true"),
    "importance_sampling of survival": ("x + y - 4", "samples=3e5", "max_calls=1.9e5"),
    "importance_sampling of a system with NaN": ("min(sqrt(4 - x) - y, 1e6*(4 + x))", *_NAN),
    "importance_sampling with no density": ("2 + x*x + y", "samples=2000", "max_calls=2e4"),
    "hyperplane": ("pbox_product", "samples=3e7"),
}
"""Each has an example, or a limit state in two variables."""


def file_name(kind, name, version=1):
    return f"{kind}-{version}-{name.lower().replace(' ', '-').replace('_', '-')}"


def write_even_odds(folder):
    stem = folder / file_name("shards", "even odds")
    with tempfile.TemporaryDirectory() as home:
        (study := Path(home) / "even_odds.toml").write_text(EVEN_ODDS)
        main(["run", str(study), "--shard", "1/1", "--output", f"{stem}.1.json"])
        main(["merge", f"{stem}.1.json", "--output", f"{stem}.merged.json"])
    for path in folder.glob(f"{stem.name}.*"):
        document = json.loads(path.read_text().replace(f"{home}/", ""))
        path.write_text(json.dumps(document) + "\n")


def write_shards(stem, study, method, settings):
    flags = [word for each in settings for word in ("--set", each)]
    for k in (1, 2):
        run = ["run", str(study), "--method", method, "--seed", "1", *flags]
        main([*run, "--shard", f"{k}/2", "--output", f"{stem}.{k}.json"])
    main(["merge", f"{stem}.1.json", f"{stem}.2.json", "--output", f"{stem}.merged.json"])
    for path in stem.parent.glob(f"{stem.name}.*"):  # this machine's folders are of no use to a test
        path.write_text(path.read_text().replace(f"{study.parent}/", ""))


def write_shards_2(folder):
    for name, (model, *settings) in SHARDS_2.items():
        with tempfile.TemporaryDirectory() as home:
            (study := Path(home) / "study.toml").write_text(f'{_TWO}[model]\nlimit_state = "{model}"\n')
            study = study_path(model) if model.isidentifier() else study
            write_shards(folder / file_name("shards", name, 2), study, name.split()[0], settings)


def costly_count(folder, last=math.inf):
    """The result of a count of a costly model, and the points at which that was called. It stops after `last`."""
    points = []

    def slow(x, y):
        if len(points) == last:
            raise KeyboardInterrupt
        time.sleep(0.002)
        points.append((x, y))
        return margin(x, y) - 1.5

    problem = fr.Problem(fr.BlackBox(slow, revision="1"), NORMALS)
    return fr.monte_carlo(problem, samples=40, rng=1, checkpoint=folder), points


def write_additions(folder):
    """Those that came after the first release. The checkpoint is left with its calls, and no tasks."""
    write_shards_2(folder)
    shutil.rmtree(saved := folder / "checkpoint-1-with-calls", ignore_errors=True)
    with suppress(KeyboardInterrupt):
        costly_count(saved, last=30)
    with closing(sqlite3.connect(saved / "checkpoint.sqlite")) as file, file:
        file.execute("DELETE FROM tasks")


def write(folder):
    write_even_odds(folder)
    numbers = {}
    for name, run in CHECKPOINTS.items():
        with tempfile.TemporaryDirectory() as saved:
            numbers[name] = run(checkpoint=saved).to_dict()
            shutil.copy(Path(saved) / "checkpoint.sqlite", folder / f"{file_name('checkpoint', name)}.sqlite")
    for name, run in LOGS.items():
        numbers[f"log of a {name}"] = run(folder / f"{file_name('evaluations', name)}.jsonl").to_dict()
    for name, (study, *settings) in SHARDS.items():
        write_shards(folder / file_name("shards", name), study_path(study), name.split()[0], settings)
    (folder / "numbers-1.json").write_text(json.dumps(numbers) + "\n")
    results = list(fr.load_results(Path(__file__).parents[1] / "cases/stored/results-1.json"))
    box = fr.Problem(fr.Series(fr.BlackBox(np.negative), "1 - x"), {"x": STANDARD})
    (folder / "objects-1.pickle").write_bytes(pickle.dumps((solved(), box, kriging(), results)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fr.ReliabilityWarning)
    (write_additions if sys.argv[2:] == ["2"] else write)(Path(sys.argv[1]).resolve())
