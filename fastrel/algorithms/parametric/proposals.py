"""A proposal of samples of the event: one set of distributions, and a mixture in their standard normal space."""

import math

import numpy as np

from fastrel.algorithms.sampling.callbacks import SampleBlock
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.algorithms.sampling.stopping import pilot_run, warn_of_search
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.core.run import Run
from fastrel.core.standard_space import StandardSpace
from fastrel.kernels.weights import Mixture
from fastrel.variables.transform import FARTHEST_Z

_PILOT = ByEffort(2**15, 200)  # samples: enough to tell whether the event is as common as
_COMMON = ByEffort(0.01, 0.1)  # this, above which plain samples cost less than a search
_TARGET = ByEffort(0.03, 0.1)  # that an importance density is built for; it is only one of several
_LEAST_SURVEY = 8000  # calls, of which it spends up to half: with fewer it would be cut short


def surveyed(run: Run, side: int) -> ImportanceDensity:
    """The search that must meet every region of the event. Its doubts become warnings of `run`."""
    with run.at_least(_LEAST_SURVEY):
        density = ImportanceDensity(StandardSpace(run), side, _TARGET[run.effort], is_patient=True)
    warn_of_search(run, density.findings(), density.log_limit if density.tuned else None)
    return density


def mixture_for(run: Run, side: int, density: ImportanceDensity | None = None) -> Mixture | None:
    """No shift at all if the event is common, since equal weights go furthest. None if it cannot be found."""
    pilot, _ = pilot_run(run, _PILOT[run.effort])
    hits = pilot.failures if side > 0 else pilot.samples - pilot.failures
    if hits > pilot.samples * _COMMON[run.effort]:
        return Mixture(np.zeros(len(run.model.names)), 1.0, 1.0)
    density = density or ImportanceDensity(StandardSpace(run), side, _TARGET[run.effort])
    return density.tuned.mixture if density.tuned else None


class Proposal:
    """It keeps the samples that lie in the event, or have no value. `run` is a branch for these marginals."""

    variants = ()

    def __init__(self, run: Run, side: int, mixture: Mixture) -> None:
        self.run, self.mixture, self._side = run, mixture, side
        self._count = ImportanceSampler(StandardSpace(run), side, mixture, self)
        dimension = len(run.model.names)
        self.x, self.z = np.empty((dimension, 0)), np.empty((dimension, 0))
        self.is_undefined = np.empty(0, dtype=bool)
        self._received: list[SampleBlock] = []

    @property
    def drawn(self) -> int:
        return self._count.samples

    @property
    def kept(self) -> int:
        return self.x.shape[1]

    def receive(self, samples: SampleBlock) -> None:
        self._received.append(samples)

    def draw(self, more: int) -> None:
        """As far as the budget allows."""
        self._count.extend_to(self.drawn + min(more, self.run.calls_left))
        self._store()

    def keep_about(self, more: float) -> None:
        """Draw until about so many more are kept."""
        wanted = self.kept + more
        for _ in range(4):
            rate = (self.kept + 1) / (self.drawn + 2)
            self.draw(math.ceil((wanted - self.kept) / rate) + 16)
            if self.kept > wanted - 0.1 * more:
                return

    def log_density(self, x: Floats, z: Floats, varying: list[str]) -> Floats:
        """Of this proposal, over that of the variables outside `varying`, whose standard normals are `z`."""
        joint, names = self.run.model.joint, self.run.model.names
        u, own = z.copy(), np.zeros(x.shape[1])
        for name in varying:
            row = names.index(name)
            u[row] = joint.marginals[name].to_standard(x[row])
            own += 0 if name in joint.correlated else joint.marginals[name].log_pdf(x[row])
        if any(name in joint.correlated for name in varying):
            own += self.run.model.transform.correlated_log_pdf(x)
        u = self.run.model.transform.decorrelate(u.clip(-FARTHEST_Z, FARTHEST_Z))
        own = np.nan_to_num(own, nan=-np.inf, posinf=1e300, neginf=-np.inf)
        return np.asarray(own - self.mixture.log_weights(u))

    def _store(self) -> None:
        if self._received:
            h, x, u, _ = (np.hstack(parts) for parts in zip(*self._received, strict=True))
            self._received = []
            z = self.run.model.transform.correlate(u)
            keep = np.flatnonzero((h[0] < 0) | (self._side > 0))  # a NaN counts as a failure
            self.x, self.z = np.hstack([self.x, x[:, keep]]), np.hstack([self.z, z[:, keep]])
            self.is_undefined = np.append(self.is_undefined, np.isnan(h[0, keep]))
