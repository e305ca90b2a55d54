"""The parameters that may vary, as one vector theta. Several vectors are the rows of an array."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError, named_values
from fastrel.model.model import Model
from fastrel.variables import Distribution
from fastrel.variables.joint import Joint
from fastrel.variables.parametric import Members
from fastrel.variables.sensitivity import natural_step, neighbours


class Parameters:
    """The uncertain parameters of the variables that g takes; `with_crisp`, all their parameters.

    `box` holds every value that they can take.
    """

    def __init__(self, model: Model, with_crisp: bool = False) -> None:
        self.model = model
        self.columns: dict[str, dict[str, int]] = {}
        """By variable and parameter, the place in theta."""
        ends: list[tuple[float, float]] = []
        for name in model.names:
            uncertain = model.imprecise[name].uncertain if name in model.imprecise else {}
            for key, value in model.joint.marginals[name].parameters.items():
                stated = uncertain.get(key)
                lower, upper = (stated.lower, stated.upper) if stated else (value, value)
                if with_crisp or lower < upper:
                    self.columns.setdefault(name, {})[key] = len(ends)
                    ends.append((lower, upper))
        self.keys = [f"{name}.{key}" for name, columns in self.columns.items() for key in columns]
        self.box = np.array(ends).reshape(-1, 2).T
        self.span = self.box[1] - self.box[0]
        self.centre = self.box[0] + self.span / 2
        self.dist = lru_cache(maxsize=2**14)(self._dist)
        self.steps = np.zeros(len(ends))
        """For each parameter, the least `natural_step` in the box."""
        self.moves_support = np.zeros(len(ends), dtype=bool)
        for name, columns in self.columns.items():
            marginals = self.grid(name, 2)
            for key, column in columns.items():
                self.steps[column] = min(natural_step(dist, key) for dist in marginals) or 1
                below, above, _ = neighbours(marginals[0], key)
                self.moves_support[column] = below.support != above.support

    def grid(self, name: str, count: int, box: Floats | None = None) -> list[Distribution]:
        """One variable's distributions at `count` values of each parameter, over the whole box or a part."""
        box = self.box if box is None else box
        ends = box.T[list(self.columns[name].values())]
        axes = [np.unique(np.linspace(lower, upper, count)).tolist() for lower, upper in ends]
        return [self.dist(name, values) for values in product(*axes)]

    def dominating(self, box: Floats | None = None) -> Model:
        """The model with a dominating density for each variable, over the whole box or a part."""
        grids = {name: self.grid(name, 3, box) for name in self.columns}
        densities = {name: Members(grid).dominating_density() for name, grid in grids.items()}
        return self.model_with(densities, is_own_copula=False)

    def marginals(self, theta: Floats) -> dict[str, Distribution]:
        return {name: self.dist(name, self.of(name, theta)) for name in self.columns}

    def of(self, name: str, theta: Floats) -> tuple[float, ...]:
        return tuple(theta[list(self.columns[name].values())].tolist())

    def model_at(self, theta: Floats) -> Model:
        try:
            return self.model_with(self.marginals(theta))
        except InputError as error:  # a correlation that these distributions cannot reach
            raise InputError(f"At {named_values(self.keys, theta)}: {error}") from None

    def model_with(self, marginals: Mapping[str, Distribution], *, is_own_copula: bool = True) -> Model:
        joint = self.model.joint
        if is_own_copula:
            changed = Joint({**joint.marginals, **marginals}, joint.pairs)
            return replace(self.model, joint=changed, imprecise={})
        return replace(self.model, joint=joint.with_same_copula(marginals), imprecise={})

    def named(self, theta: Floats) -> dict[str, float]:
        """Every uncertain parameter of the problem; those that do not matter, at their midpoints."""
        values = dict(zip(self.keys, theta.tolist(), strict=True))
        dists = self.model.imprecise.items()
        midpoints = {f"{name}.{key}": p.midpoint for name, dist in dists for key, p in dist.uncertain.items()}
        return {key: values.get(key, midpoint) for key, midpoint in midpoints.items()}

    def _dist(self, name: str, values: tuple[float, ...]) -> Distribution:
        changed = dict(zip(self.columns[name], values, strict=True))
        return self.model.joint.marginals[name].with_parameters(**changed)
