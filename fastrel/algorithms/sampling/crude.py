"""Crude Monte Carlo: counting failures among independent samples of the variables."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fastrel.algorithms.sampling.callbacks import SampleBlock, SampleCallback, g_and_variants
from fastrel.core.estimate import PfEstimate
from fastrel.core.history import Step, history_of
from fastrel.core.run import Run
from fastrel.core.sample_size import sample_until
from fastrel.core.zero_count import WATCHED, zeros_in
from fastrel.kernels.tape import Key
from fastrel.model.assemble import assemble, outputs, tape_of
from fastrel.model.graph import Graph, Node
from fastrel.model.sampling import draw_variables
from fastrel.numerics.binomial import clopper_pearson
from fastrel.numerics.normal import beta_of
from fastrel.runtime.totals import Summing

_FEW_FAILURES = 10  # with fewer, the 95 % interval spans a factor of four or more
# These three set where a count stops, which is promised for a seed.
_BLIND_GROWTH, _LEAST_GROWTH = 4, 1.01  # of the samples in a round, without a forecast and with one
_FIRST_ROUND = 100  # samples, so that a first failure rate means something


class Counts(NamedTuple):
    """The `undefined` samples are among the `failures`."""

    failures: int = 0
    undefined: int = 0
    zeros: int = 0
    """Those of g that were looked for."""

    def merged(self, other: "Counts") -> "Counts":
        return Counts(*(a + b for a, b in zip(self, other, strict=True)))


class CrudeMonteCarlo:
    """The failures among the first `samples` samples of one key. It can be extended at any time."""

    meaning = "counts"

    def __init__(
        self, run: Run, key: Key, callback: SampleCallback | None = None, keeps_history: bool = False
    ) -> None:
        self._run, self._key, self._callback = run, key, callback
        self._graph = Graph()
        self._variables = draw_variables(self._graph, run.model)
        g = g_and_variants(self._graph, run.model, self._variables, callback)
        self._sift = len(g) if callback else 0
        self.points = len(g)
        """The model calls for each sample."""
        self._name = f"count {callback.variants if callback else None}"
        received, count = [*g, *self._variables] if callback else [], Node("count", (g[0],))
        self._tape = assemble(self._graph, [*outputs(received), count])
        self._with_g = assemble(self._graph, [*outputs([*received, g[0]]), count]) if run.plateau else None
        self.samples, self.sums, self._has_met_nan = 0, Counts(), False
        self._keeps_history = keeps_history
        self._steps: list[Step] = []

    def draw(self, samples: int, callback: Summing | None) -> None:
        """Take all the samples at once, in a sweep that shards can divide. `callback` is that of this count."""
        self.extend_to(samples, [self, callback] if callback else [self])

    def extend_to(self, samples: int, summing: Sequence[Summing] = ()) -> None:
        note = self._note if self._keeps_history else None
        first, before = self.samples, self.sums
        for values, tally in self._run.sweep(
            self._tape,
            self.samples,
            samples,
            key=self._key,
            sift=self._sift,
            name=self._name,
            note=note,
            summing=summing,
            with_g=self._with_g,
        ):
            if tally.undefined and not self._has_met_nan:
                self._confirm_nan(tally.first_undefined)
            self.sums = self.sums.merged(
                Counts(tally.failures + tally.undefined, tally.undefined, zeros_in(tally))
            )
            if self._callback and values.size:
                self._callback.receive(SampleBlock(values[: self._sift], values[self._sift :]))
        if self._run.plateau and (watched := min(samples, WATCHED) - first) > 0:
            negatives = self.failures - self.nan_count - (before.failures - before.undefined)
            self._run.plateau.see_counts(
                self.sums.zeros - before.zeros, negatives * watched // (samples - first)
            )
        self.samples = samples

    def extend_to_target(self, target: float, most: int, patience: int, of_rarer: bool = False) -> None:
        """Count until `cov`, or `rarer_cov`, is at most `target`; give up at `patience` samples if it is infinite."""

        def next_size() -> int | None:
            cov = self.rarer_cov if of_rarer else self.cov
            limit = most if math.isfinite(cov) else patience
            if cov <= target or self.samples >= limit:
                return None
            # Short of the forecast by twice its error, so that few model calls are wasted.
            forecast = self.samples * min(cov / target, 1e9) ** 2 * (1 - 2 * cov)
            is_rough = cov > _FEW_FAILURES**-0.5
            size = _BLIND_GROWTH * self.samples if is_rough else max(forecast, _LEAST_GROWTH * self.samples)
            return math.ceil(min(size, limit))

        # Enough that, even if every sample fails, pf is known to within the target.
        first = max(_FIRST_ROUND, self.samples, min(10 / target, patience))
        sample_until(self._run, self, math.ceil(first), most, next_size)

    @property
    def failures(self) -> int:
        return self.sums.failures

    @property
    def nan_count(self) -> int:
        return self.sums.undefined

    @property
    def pf(self) -> float:
        return self.failures / self.samples

    @property
    def std_error(self) -> float:
        return math.sqrt(self.failures * (self.samples - self.failures) / self.samples**3)

    @property
    def cov(self) -> float:
        return self.std_error / self.pf if self.failures else math.inf

    @property
    def rarer_cov(self) -> float:
        """The coefficient of variation of pf or of 1 - pf, whichever is the larger."""
        return self.std_error / min(self.pf, 1 - self.pf) if self.std_error else math.inf

    def estimate(self, converged: bool = True) -> PfEstimate:
        return PfEstimate(
            converged=converged,
            pf=self.pf,
            beta=beta_of(self.pf),
            std_error=self.std_error,
            cov=self.cov,
            confidence_interval=clopper_pearson(self.failures, self.samples),
            nan_count=self.nan_count,
            history=history_of(self._steps, is_count=True),
        )

    def warn(self) -> None:
        run = self._run
        lower, upper = clopper_pearson(self.failures, self.samples)
        if self.nan_count:
            text = f"The model returned NaN for {self.nan_count:,} samples, which were counted as failures."
            run.warn("nan_counted", text)
        if self.failures == 0:
            run.warn(
                "no_failures",
                f"No failure was seen in {self.samples:,} samples. That does not show that pf is 0, only that it "
                f"is below {upper:.3g} (the upper end of the 95 % interval).",
            )
        elif self.failures == self.samples:
            run.warn(
                "all_failed",
                f"All {self.samples:,} samples failed. Failure is g < 0: check the sign of the limit state.",
            )
        elif self.failures < _FEW_FAILURES:
            run.warn(
                "few_failures",
                f"Only {self.failures} of {self.samples:,} samples failed, so pf is rough: it may be anywhere "
                f"from {lower:.2g} to {upper:.2g}.",
            )

    def _note(self, samples: int) -> None:
        if samples:
            self.samples = samples
            self._steps.append((samples, self.pf, self.std_error))

    def _confirm_nan(self, sample: int) -> None:
        # The kernel keeps no samples, but any one can be drawn again.
        tape = tape_of(self._graph, self._variables)
        point, _ = tape.run(sample, sample + 1, key=self._key)
        self._run.confirm_nan(point[:, 0])
        self._has_met_nan = True
