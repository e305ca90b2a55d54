"""The difference step for a model whose inputs or outputs have few digits."""

import numpy as np

from fastrel.core.run import Run
from fastrel.model.assemble import tape_of
from fastrel.model.graph import Graph
from fastrel.model.model import Model
from fastrel.model.sampling import physical

LONGEST_STEP = 1.0  # standard deviations: a longer difference is no local gradient
_SOLVER_STEP = 0.02  # suits the six or seven digits that most solvers print
_LONGEST_DEFAULT = 0.3  # beyond this, curvature may bias the gradient, so the user must ask for it
_WANTED_UNITS = 50  # of an input's last digit, in a step
_FEWEST_UNITS = 5  # with fewer, rounding can be a tenth of the difference


def long_step(run: Run) -> float:
    """The step in u that was asked for, or one that suits the model's solvers; 0 if short steps will do."""
    model = run.model
    if not model.solvers:
        return 0.0 if model.backend == "cython" else model.step
    grain, name = _coarsest_input(model)
    step = model.step or min(max(_SOLVER_STEP, _WANTED_UNITS * grain), _LONGEST_DEFAULT)
    if step < _FEWEST_UNITS * grain:
        run.warn(
            "solver_digits",
            f"The solver's input {name} is written with too few digits for a difference step of {step:g}: its "
            f"last digit is worth {grain:.2g} standard deviations, so its effect may be missed. Give more "
            "`digits`, or a longer `step`.",
        )
    return step


def _coarsest_input(model: Model) -> tuple[float, str]:
    """The longest step in u, about the medians, that it takes to change the last digit of a solver's input."""
    if model.interval_names:
        model = model.at({name: model.intervals[name].midpoint for name in model.interval_names})
    graph, size = Graph(), len(model.names)
    x = physical(graph, model, [graph.input(row) for row in range(size)])
    grains = [(0.0, "")]
    for solver, args in model.solvers:
        for name, node in zip(solver.names, graph.adopt(model.graph, args, x.__getitem__), strict=True):
            ops = {graph.nodes[index].op for index in graph.needed_by([node])}
            if "input" not in ops or "call" in ops:  # a call might be costly
                continue
            ends = tape_of(graph, [node])(np.hstack([np.eye(size), -np.eye(size)])).reshape(2, -1)
            rate = np.abs(ends[0] - ends[1]).max() / 2
            if 0 < rate < np.inf:
                unit = 10 ** (np.floor(np.log10(np.abs(ends).max())) + 1 - solver.digits[name])
                grains.append((float(unit / rate), name))
    return max(grains)
