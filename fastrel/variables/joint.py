"""The joint distribution of a problem's variables: their marginals, tied by a Gaussian copula."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError, shown
from fastrel.variables import nataf
from fastrel.variables.correlation import Pairs
from fastrel.variables.distribution import Distribution

MAX_CORRELATED = 500  # the graph of z = L u grows as the square of this
_SINGULAR = 1e-12  # an eigenvalue this small may be rounding error
_MOST_SUSPECTS, _SUSPECT_SHARE = 6, 0.2  # a message names the variables that weigh most in its eigenvector


class Joint:
    """Variable i is `from_standard(z_i)`, where z is standard normal with the correlations `matrix`."""

    def __init__(self, marginals: Mapping[str, Distribution], pairs: Pairs) -> None:
        self.marginals, self.pairs = marginals, pairs
        linked = {name for pair in pairs for name in pair}
        if len(linked) > MAX_CORRELATED:
            raise InputError(f"{len(linked):,} variables are correlated; the limit is {MAX_CORRELATED:,}.")
        self.correlated = {name: k for k, name in enumerate(name for name in marginals if name in linked)}
        """The row of each correlated variable in `matrix`."""
        self.matrix = np.eye(len(linked))
        if pairs:
            self._refuse_indefinite(self._filled(np.array(list(pairs.values()))), "")
            self.matrix = self._filled(self._normal_correlations())
            self._refuse_indefinite(self.matrix, " once it is converted for these distributions (Nataf)")

    def factor(self, names: Sequence[str]) -> tuple[list[int], Floats]:
        """Which of `names` are correlated, and for those the lower triangle L of z = L u. For `Transform`."""
        places = [k for k, name in enumerate(names) if name in self.correlated]
        rows = [self.correlated[names[k]] for k in places]
        return places, np.linalg.cholesky(self.matrix[np.ix_(rows, rows)]).astype(np.float64)

    def with_same_copula(self, marginals: Mapping[str, Distribution]) -> "Joint":
        """Other marginals under this `matrix`, whatever correlations they then have."""
        other = copy.copy(self)
        other.marginals = {**self.marginals, **marginals}
        return other

    def response(self, name: str, below: Distribution, above: Distribution) -> Pairs:
        """To first order, how `matrix` changes as the distribution of `name` goes from `below` to `above`.

        Solving again for each would fail where a stated correlation is almost as large as the distributions allow.
        """
        others = [b if a == name else a for a, b in self.pairs if name in (a, b)]
        series = np.array([nataf.expansion(self.marginals[other]) for other in others])
        r = self.matrix[self.correlated[name], [self.correlated[other] for other in others]]
        drift = nataf.pearson(series * (nataf.expansion(above) - nataf.expansion(below)), r)
        changes = -drift / nataf.pearson_slope(series * nataf.expansion(self.marginals[name]), r)
        return {(name, other): change for other, change in zip(others, changes.tolist(), strict=True)}

    def _normal_correlations(self) -> Floats:
        pairs, marginals = self.pairs, self.marginals
        series = {name: nataf.expansion(marginals[name]) for pair in pairs for name in pair}
        for name, coefficients in series.items():
            if np.isnan(coefficients).any():
                raise InputError(
                    f"{shown(name)} cannot be correlated: its variance is infinite, or nearly so."
                )
        products = np.array([series[a] * series[b] for a, b in pairs])
        wanted = np.array(list(pairs.values()))
        least, most = nataf.pearson(products, -1), nataf.pearson(products, 1)
        for k in np.flatnonzero((wanted <= least) | (wanted >= most))[:1]:
            a, b = list(pairs)[k]
            raise InputError(
                f"The distributions of {shown(a)} and {shown(b)} cannot have a correlation of {wanted[k]:g}. "
                f"They can reach from {least[k]:.4f} to {most[k]:.4f}."
            )
        return nataf.normal_correlation(products, wanted)

    def _filled(self, values: Floats) -> Floats:
        matrix = np.eye(len(self.correlated))
        rows, columns = np.array([[self.correlated[name] for name in pair] for pair in self.pairs]).T
        matrix[rows, columns] = matrix[columns, rows] = values
        return matrix

    def _refuse_indefinite(self, matrix: Floats, when: str) -> None:
        values, vectors = np.linalg.eigh(matrix)
        if values[0] <= _SINGULAR:
            names, weights = list(self.correlated), np.abs(vectors[:, 0])
            heaviest = np.argsort(-weights)[:_MOST_SUSPECTS]
            suspects = sorted(k for k in heaviest if weights[k] > _SUSPECT_SHARE * weights.max())
            raise InputError(
                f"The correlation matrix is not positive definite{when}: its least eigenvalue is {values[0]:.3g}. "
                f"Check the coefficients among {', '.join(shown(names[k]) for k in suspects)}; "
                "a pair that is not given counts as 0."
            )
