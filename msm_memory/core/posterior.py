"""Equally weighted posterior draws of a model, by the most exact route that works.

- "exact": independent draws by elimination, for one run.
- "importance": the same draws, resampled by the weights that account for several starts.
- "approximate": the draw is the best chain for randomly perturbed counts. It is right for large
  counts, and serves where weights degenerate or elimination is too slow.
"""

from dataclasses import dataclass

import numpy as np

from msm_memory.core.arrays import Floats, Ints
from msm_memory.core.chain import Dynamics
from msm_memory.core.perturb import Perturbation
from msm_memory.core.problem import Sampler, Setting, effective_size
from msm_memory.parallel import on_threads

MAX_WORK = 1e8  # multiply-adds in one draw
POOL_WORK = 2e10  # multiply-adds to spend on raising the effective sample size
LOWEST_EFFICIENCY = 0.1
GLANCE, PILOT = 30, 200  # draws before the weights are first, and then properly, judged
HOPELESS = 3.0  # a standard deviation of the log weights
THREADS_ABOVE = 1000  # edges; below that, threads mostly wait for the interpreter


@dataclass(frozen=True)
class Sampling:
    """How posterior draws were made.

    ``route`` is "exact", "importance" or "approximate". ``effective_samples`` is the number of
    independent draws that they are worth. ``reason`` says why an approximate route was taken.
    """

    route: str
    effective_samples: float
    reason: str = ""


class Posterior:
    """Makes the draws in batches. A batch depends only on the seed and its number."""

    def __init__(self, setting: Setting, n: int, seed: int) -> None:
        self.n, self._seed = n, seed
        self._sampler = setting.sampler(MAX_WORK)
        # Weighted draws are made twice, first for their weights: the pool is too large to keep.
        if self._sampler and not self._sampler.exact and 2 * self._sampler.work > MAX_WORK:
            self._sampler = None
        self._picks: Ints = np.arange(n)
        edges = (self._sampler or setting).problem.graph.n_edges
        self.heavy = edges > THREADS_ABOVE
        self._size = int(np.clip(40_000 // edges, 10 if edges < 100_000 else 4, 100))
        if self._sampler is None:
            self.sampling = Sampling("approximate", n, "exact ones would take too long")
        elif self._sampler.exact:
            self.sampling = Sampling("exact", n)
        else:
            self.sampling = self._resample(self._sampler)
        if self.sampling.route == "approximate":
            self._sampler = None
        self.problem = (self._sampler or setting).problem
        if self._sampler is None:
            self._perturbed = Perturbation(self.problem)
            # The noise that moves a process of t steps is a gradient of about 1 / sqrt(t).
            mode = self.problem.best_chain.log_flow[None]
            slowest = Dynamics(self.problem.graph).timescales(mode, 1)[0, 0]
            self._enough = 0.2 / np.sqrt(max(slowest, 100.0)) if np.isfinite(slowest) else 0.0
        self.batches = [int(batch) for batch in np.unique(self._picks // self._size)]

    def batch(self, number: int) -> tuple[Floats, int]:
        """Log flows of one batch, shape (draws, edges), and how many solves did not converge."""
        picks = self._picks[self.draws_before(number) : self.draws_before(number + 1)] % self._size
        rng = self._generator(number)
        if self._sampler:
            return self._sampler.draw(picks.max() + 1, rng)[picks], 0
        maximiser, start = self.problem.maximiser, self.problem.best_chain.variables
        solved = [maximiser(self._perturbed(rng), start, self._enough) for _ in picks]
        return np.array([one.log_flow for one in solved]), sum(not one.converged for one in solved)

    def draws_before(self, number: int) -> int:
        """How many draws the batches before this one hold."""
        return int(np.searchsorted(self._picks, number * self._size))

    def _generator(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, 0, number])

    def _resample(self, sampler: Sampler) -> Sampling:
        """Draw until the weights are worth 2n draws, then pick n by systematic resampling."""
        n, log_weights = self.n, np.zeros(0)
        most = max(n, PILOT, POOL_WORK / sampler.work)

        def weigh(number: int) -> Floats:
            return sampler.log_weights(self._size, self._generator(number))

        wanted = float(GLANCE)
        while len(log_weights) < wanted:
            numbers = range(len(log_weights) // self._size, int(np.ceil(wanted / self._size)))
            more = on_threads(weigh, numbers, "importance weights", self.heavy)
            log_weights = np.concatenate([log_weights, *more])
            size = effective_size(log_weights)
            efficiency = size / len(log_weights)
            if len(log_weights) < PILOT and log_weights.std() < HOPELESS:
                wanted = PILOT
                continue
            if efficiency < LOWEST_EFFICIENCY or len(log_weights) < PILOT:
                return Sampling("approximate", n, "the importance weights degenerate")
            needed = n if efficiency > 0.9 else 2 * n
            if size < needed:
                wanted = min(most, 1.02 * needed / efficiency)
        cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
        ticks = (np.arange(n) + np.random.default_rng([self._seed, 1]).random()) / n
        self._picks = np.searchsorted(cumulative, ticks * cumulative[-1])
        repeats = np.bincount(self._picks)
        return Sampling("importance", min(size, n**2 / float(repeats @ repeats)))
