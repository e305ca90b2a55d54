"""An estimate of the event's probability in logarithms, so that it cannot underflow."""

import math
from dataclasses import dataclass

from fastrel.core.estimate import PfEstimate
from fastrel.core.history import Step, history_of
from fastrel.lazy import special
from fastrel.numerics.binomial import TAIL


@dataclass(frozen=True)
class LogEstimate:
    """`freedom` is the number of degrees of freedom behind `cov`."""

    log_probability: float
    cov: float
    nan_count: int = 0
    freedom: float = math.inf
    steps: tuple[Step, ...] = ()

    def step(self, samples: int) -> list[Step]:
        """For a history; none while the error is unknown."""
        p = math.exp(min(self.log_probability, 0.0))
        return [(samples, p, p * self.cov)] if math.isfinite(self.cov) else []

    def of_failure(self, side: int, converged: bool) -> PfEstimate:
        """The interval is normal in the logarithm, as these estimates nearly are."""
        log_p = min(self.log_probability, 0.0)
        reach = float(special.stdtrit(min(max(self.freedom, 1), 1e9), 1 - TAIL)) * self.cov
        p, lower, upper = (math.exp(min(log_p + shift, 0)) for shift in (0, -reach, reach))
        return PfEstimate(
            converged=converged,
            pf=p if side > 0 else 1 - p,
            beta=-side * float(special.ndtri_exp(log_p)),
            std_error=p * self.cov,
            cov=self.cov if side > 0 else self.cov * p / (1 - p) if p < 1 else math.inf,
            confidence_interval=(lower, upper) if side > 0 else (1 - upper, 1 - lower),
            nan_count=self.nan_count,
            history=history_of(self.steps, side),
        )
