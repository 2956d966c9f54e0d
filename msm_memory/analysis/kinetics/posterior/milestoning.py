"""The populations and rates of the user's own sets, in each posterior sample.

As in a core-set MSM, a frame counts with the set that was visited last. The posterior weighs each
frame by the cells that it passed within one lag. If the run met no set in that time, the chance
that a set came last is its committor with time reversed, which the model supplies. So no run has to
go all the way from one set to another. See "The user's own basins" in docs/method.md.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from msm_memory.analysis.kinetics.basin_model import BasinModel, matrix_log, without_rates
from msm_memory.analysis.kinetics.posterior.hitting import ModelPassages
from msm_memory.analysis.kinetics.posterior.samples import Posterior, sum_columns
from msm_memory.support.arrays import Floats, Ints, find, group_equal, sum_by

# In frames: the weight of a set that is only seen as runs start, where the posterior gives none.
LEAST_WEIGHT = 0.5


class Milestones:
    """``cores`` has the number of each frame's set, from 0 to k - 1, or -1 outside all of them."""

    def __init__(self, posterior: Posterior, cores: Ints) -> None:
        self._posterior, self._model, self._cores = posterior, posterior.model, cores
        self._k, self._n_replicates = int(cores.max()) + 1, 1 + posterior.n_samples
        runs, frames = posterior.runs, np.arange(len(cores), dtype=np.int32)
        self._last_in_a_set = np.maximum.accumulate(np.where(cores >= 0, frames, -1))
        self._first = np.repeat(runs.first, runs.lengths)
        self._final = np.repeat(runs.first + runs.lengths - 1, runs.lengths)

    def basins(self, wait: int) -> BasinModel:
        """With a ``wait`` of 0, every change of the set visited last is a passage.

        Else the transition matrix over the wait is that from one wait on to two, T(w)^-1 T(2 w).
        Recrossings that are over within the wait affect both factors alike, and cancel.
        """
        k, gap, model = self._k, wait or 1, self._model
        counts = np.zeros((2, self._n_replicates, k, k))
        for basin, weights, _, later in self._by_basin([wait, wait + gap]):
            for matrix, labels in zip(counts, later, strict=True):
                matrix[:, basin] = sum_columns(labels, weights, k)
        counts += 1e-300 * np.eye(k)
        near, far = counts / counts.sum(axis=-1, keepdims=True)
        rates = matrix_log(np.linalg.pinv(near) @ far) / gap

        held = np.zeros((self._n_replicates, model.n_cells, k))
        for basin, weights, cells, _ in self._by_basin([]):
            held[:, :, basin] = sum_columns(cells, weights, model.n_cells)
        held /= held.sum(axis=(1, 2), keepdims=True)
        weights = held.sum(axis=2)
        memberships = held / weights[:, :, None]
        outside = np.bincount(model.cells[self._cores < 0], minlength=model.n_cells)
        frames = np.bincount(self._cores + 1)[1:] + outside @ memberships[0]
        overlap = without_rates(near, rates, wait)
        return BasinModel(model.cell_of, frames, weights, memberships, rates, overlap)

    def memberships(self) -> Floats:
        """The share of each state that counts with each set. Shape (states, sets)."""
        runs, frames = self._posterior.runs, np.arange(len(self._cores))
        # The trace of a weight places the states that are seen only as runs start.
        weights = self._posterior.frame_weights() + 1e-12 / len(frames)
        labels, contexts = self._labels(frames, 0), self._contexts(frames)
        chances = (self._chance(k, labels, contexts, 1)[0] for k in range(self._k))
        held = np.transpose([sum_by(runs.digits - 1, weights * x, 0) for x in chances])
        return held / held.sum(axis=1, keepdims=True)

    def _by_basin(self, times: list[int]) -> Iterator[tuple[int, Floats, Ints, list[Ints]]]:
        """For each basin, the kinds of frame that can count with it.

        Yields its number, the weights (replicates, kinds) with which they do, their cells, and the
        set that they will have visited last after each of the times.
        """
        frames, groups, weights = self._weighted_frames(max(times, default=0))
        shape = (weights.shape[1], *[self._k + 1] * (1 + len(times)))
        labels = [self._labels(frames, time) + 1 for time in (0, *times)]
        keys, kind_of = group_equal(np.ravel_multi_index((groups, *labels), shape))
        groups, now, *later = np.unravel_index(keys, shape)
        weights, examples = weights[:, groups] * np.bincount(kind_of), np.empty(len(keys), int)
        examples[kind_of] = frames  # all frames of a kind have one context
        contexts, cells = self._contexts(examples), self._model.cells[examples]
        for basin in range(self._k):
            own = (now == 0) | (now == basin + 1)
            chances = self._chance(basin, now[own] - 1, contexts[own], self._n_replicates)
            ends = [np.where(x[own] == 0, basin, x[own] - 1) for x in later]
            yield basin, weights[:, own] * chances, cells[own], ends

    def _weighted_frames(self, room: int) -> tuple[Ints, Ints, Floats]:
        """As ``Posterior.groups``, with one more group for the sets that would have no weight."""
        frames, groups, weights = self._posterior.groups(room)
        held = sum_by(self._cores[frames] + 1, weights[0, groups], self._k + 1)[1:]
        lacking = np.flatnonzero(np.r_[held < 1e-100, False][self._cores])
        least = LEAST_WEIGHT / len(self._cores) / max(len(lacking), 1)
        n_cells, weights = self._model.n_cells, weights[: self._n_replicates]
        return (
            np.r_[frames, lacking],
            np.r_[groups, weights.shape[1] + self._model.cells[lacking].astype(int)],
            np.c_[weights, np.full((len(weights), n_cells), least)],
        )

    def _labels(self, frames: Ints, time: int) -> Ints:
        """The set visited last a time after each frame; -1 if none was since its context began."""
        last = self._last_in_a_set[np.minimum(frames + time, self._final[frames])]
        return np.where(last >= self._context_start(frames), self._cores[last], -1)

    def _context_start(self, frames: Ints) -> Ints:
        past = (self._model.order - 1) * self._model.lagtime
        return np.maximum(frames - past, self._first[frames])

    def _contexts(self, frames: Ints) -> Ints:
        """Each frame's context with time reversed, or its cell's own if the model lacks that."""
        model, graph = self._model, self._model.graph
        now, before = (model.cells[x].astype(int) for x in (frames, self._context_start(frames)))
        if model.order == 1:
            return find(graph.vertices, graph.alphabet.single(now))
        found, own = (find(graph.vertices, graph.alphabet.pair(now, x)) for x in (before, now))
        return np.where(found < 0, own, found)

    def _chance(self, basin: int, labels: Ints, contexts: Ints, n_replicates: int) -> Floats:
        """That frames count with a basin. Shape (replicates, frames)."""
        if labels.min(initial=0) >= 0:
            return np.ones((n_replicates, 1)) * (labels == basin)
        committors = self._committors[basin, :n_replicates]
        return np.where(labels < 0, committors[:, contexts], labels == basin)

    @cached_property
    def _committors(self) -> Floats:
        """The chance that each set is the next one reached. Shape (sets, replicates, contexts)."""
        inside = self._cores >= 0
        targets = (self._cores == basin for basin in range(self._k))
        passages = (ModelPassages(self._posterior, inside & ~x, x) for x in targets)
        found = np.maximum([each.context_committors for each in passages], 1e-300)
        return found / found.sum(axis=0)
