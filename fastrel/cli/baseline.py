"""Failure counting as a careful user would write it in NumPy, for `fastrel bench` to compare with.

It follows the model's graph, so constants are folded, shared terms are computed once and whole powers are products.
Its arrays fit in the cache and are reused.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastrel.arrays import Floats
from fastrel.lazy import special
from fastrel.model.graph import UFUNCS, Graph, depth_first
from fastrel.model.model import Model
from fastrel.model.sampling import draw_variables
from fastrel.variables import Beta, Distribution, Gamma, TruncatedNormal

CHUNK = 2**14  # samples: a few arrays of them fit a level-2 cache
_LEAST_MASS = 1e-290  # of a truncated normal; below it, uniform draws would underflow

Step = Callable[..., object]
"""It takes its arguments, and then the array to fill."""


def count_failures(model: Model, samples: int, seed: int) -> int:
    """`model` has formulas and random variables only."""
    program, g = _program(model, np.random.default_rng(seed))
    failures = 0
    with np.errstate(all="ignore"):
        for done in range(0, samples, CHUNK):
            for step in program:
                step()
            failures += int(np.count_nonzero(g[: samples - done] < 0))
    return failures


def _program(model: Model, rng: np.random.Generator) -> tuple[list[Step], Floats]:
    graph = Graph()
    variables = dict(zip(model.names, draw_variables(graph, model), strict=True))
    steps: dict[int, Step] = {}
    for name, node in variables.items():
        if name not in model.joint.correlated and (sampler := _sampler(model.joint.marginals[name], rng)):
            variables[name] = graph.input(node)
            steps[variables[name]] = sampler
    root, _ = model.add_to(graph, variables)
    # Each variable is then drawn just before its use, and a long sum holds few arrays.
    order = list(depth_first(dict(enumerate(graph.nodes)), [root], rank=lambda index: index))
    uses = Counter(arg for index in order for arg in graph.nodes[index].args)
    values: dict[int, Any] = {}
    spare: list[Floats] = []
    program: list[Step] = []
    for index in order:
        op, args, item = graph.nodes[index]
        if op == "constant":
            values[index] = item
            continue
        uses.subtract(args)
        spare += [values[arg] for arg in set(args) if not uses[arg] and graph.value(arg) is None]
        values[index] = spare.pop() if spare else np.empty(CHUNK)
        step = steps.get(index) or _step(op, item, rng)
        program.append(partial(step, *(values[arg] for arg in args), out=values[index]))
    return program, np.broadcast_to(values[root], CHUNK)


def _step(op: str, item: Any, rng: np.random.Generator) -> Step:
    others: dict[str, Step] = {
        "less": np.less,
        "less_equal": np.less_equal,
        "equal": np.equal,
        "where": lambda condition, a, b, out: np.copyto(out, np.where(condition, a, b)),
        "table": lambda z, out: np.copyto(out, item[0].from_standard(z)),
        "draw_normal": lambda *_, out: rng.standard_normal(out=out),
        "draw_uniform": lambda *_, out: rng.random(out=out),
        "draw_exponential": lambda *_, out: rng.standard_exponential(out=out),
    }
    return UFUNCS[op] if op in UFUNCS else others[op]


def _sampler(dist: Distribution, rng: np.random.Generator) -> Step | None:
    """For the distributions that are no closed form of one draw, a quicker way than through a normal variable."""
    if isinstance(dist, Gamma):
        return lambda out: np.multiply(rng.standard_gamma(dist.shape, out=out), dist.scale, out=out)
    if isinstance(dist, Beta):
        width = dist.upper - dist.lower
        return lambda out: np.add(width * rng.beta(dist.alpha, dist.beta, CHUNK), dist.lower, out=out)
    if isinstance(dist, TruncatedNormal):
        # ndtr is exact in its lower tail only.
        location, scale = dist.location, -dist.scale if dist.lower > dist.location else dist.scale
        low, high = sorted(special.ndtr((np.array(dist.support) - location) / scale))
        if high > _LEAST_MASS:
            return lambda out: np.add(scale * special.ndtri(rng.uniform(low, high, CHUNK)), location, out=out)
    return None
