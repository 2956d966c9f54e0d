"""Passage times, committors and rates in each posterior sample, with the hits taken frame by frame.

A model sees the cells once a lag, and would miss shorter visits to a set. But each of its words
stands for many *windows* of the runs, in which every frame is known. A window has a *past* of
``order - 1`` lags, which ends at its present frame, and a *step* of one lag from there. Giving the
windows the probability of their word makes them an equilibrium ensemble. Stopped at the sets, it is
a chain on the contexts that are still alive, in which the usual linear equations hold:

    u(context) = E[reward within the step + alive * u(next context)].

See "Passages" in docs/method.md.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from msm_memory.analysis.kinetics.posterior.samples import Posterior, sum_columns
from msm_memory.analysis.kinetics.windows import JACKKNIFE_BLOCKS, counted_starts
from msm_memory.support.arrays import Bools, Floats, Ints, find, group_equal, sum_by

# What a stretch of frames touches. For both sets, it matters which is nearer to the present frame.
NEITHER, SOURCE, TARGET, SOURCE_THEN_TARGET, TARGET_THEN_SOURCE = range(5)
# The kinds of window: the word, what its past and its step touch, and whether the present and the
# last frame are in the source.
KINDS = (-1, 5, 5, 2, 2)


class Windows(NamedTuple):
    """For each window: its kind, block and present frame, and what happens within its step."""

    kinds: Ints
    blocks: Ints
    present: Ints
    time_to_target: Ints  # in frames, and at most the lag
    passages: Ints  # complete ones


class ModelPassages:
    """From one mask of frames to another. Every result has the replicates as its first axis."""

    def __init__(self, posterior: Posterior, source: Bools, target: Bools) -> None:
        self._posterior, self._model = posterior, posterior.model
        self._forward, stride = self._windows(source, target, backwards=False)
        backward = self._windows(source, target, backwards=True)[0]
        # A word may be seen only backwards, so each also gets one count of reversed windows. They
        # get no more, as the ends of reversed runs are the starts, which are not in equilibrium.
        edges = backward.kinds // np.prod(KINDS[1:])
        shares = np.minimum(1, posterior.wait / stride / np.bincount(edges)[edges])
        both = Windows(*map(np.concatenate, zip(self._forward, backward, strict=True)))
        counts = np.r_[np.ones(len(edges)), shares]

        kinds, self._kind_of = group_equal(both.kinds)
        shape = (self._model.graph.n_edges, *KINDS[1:])
        self._edge, self._past, self._step, starts, ends = np.unravel_index(kinds, shape)
        self._starts_in_source, self._ends_in_source = starts > 0, ends > 0
        places = both.blocks.astype(np.int64) * len(kinds) + self._kind_of
        self._sizes = sum_by(self._kind_of, counts, len(kinds))
        weights, times, passages = (
            posterior.block_weights
            @ sum_by(places, counts * x, JACKKNIFE_BLOCKS * len(kinds)).reshape(-1, len(kinds))
            for x in (1, both.time_to_target, both.passages)
        )
        by_word = posterior.flows / (sum_columns(self._edge, weights, shape[0]) + 1e-300)
        # The equilibrium probability of each kind, and its mean rewards.
        self._weights = weights * by_word[:, self._edge]
        self._times, self._passages = times / weights, passages / weights
        self._first_is_target = np.isin(self._step, [TARGET, TARGET_THEN_SOURCE])

    @property
    def has_windows(self) -> bool:
        """Whether some windows have their present frame in the source, and some hit the target."""
        is_forward = np.isin(np.arange(len(self._edge)), self._kind_of[: len(self._forward.kinds)])
        hits = (self._past <= SOURCE) & (self._step >= TARGET)
        return bool((self._starts_in_source & is_forward).any() and (hits & is_forward).any())

    def time(self) -> Floats:
        """The mean first-passage time from equilibrium in the source.

        A context also tells whether its past touches the source, in case the sets divide a cell.
        """
        return self._time

    @cached_property
    def _time(self) -> Floats:
        graph, goes_on = self._model.graph, self._step <= SOURCE
        touched = self._step == SOURCE if self._model.order == 2 else self._ends_in_source
        before = 2 * graph.tail[self._edge] + (self._past == SOURCE)
        after = 2 * graph.head[self._edge] + touched
        cells = np.repeat(self._model.present, 2)
        times = self._solve(self._past <= SOURCE, before, after, goes_on, self._times, cells)
        weights = self._weights * self._starts_in_source
        return np.average(self._times + goes_on * times[:, after], axis=1, weights=weights)

    def rate(self) -> Floats:
        """Entries into the target from the source, over the time with the source visited last.

        If the past touches neither set, the chance that the source came last is that of reaching it
        first when time is reversed.
        """
        graph = self._model.graph
        unknown = 1 - self.context_committors[:, graph.vertex_mirror[graph.tail[self._edge]]]
        known = np.isin(self._past, [SOURCE, SOURCE_THEN_TARGET])
        from_source = np.where(self._past == NEITHER, unknown, known)
        entries = self._weights * (self._passages + from_source * self._first_is_target)
        waited = self._posterior.wait * self._weights * from_source
        return entries.sum(axis=1) / waited.sum(axis=1)

    def committors(self) -> Floats:
        """The mean committor of each state, or NaN if no window has its present frame there."""
        following = self.context_committors[:, self._model.graph.head[self._edge]]
        outcomes = np.where(self._step == NEITHER, following, self._first_is_target)
        runs, present = self._posterior.runs, self._forward.present
        places = self._kind_of[: len(present)], runs.digits[present] - 1
        counts = sparse.csr_matrix(
            (np.ones(len(present)), places), (len(self._edge), len(runs.states))
        )
        weights = self._weights / self._sizes
        with np.errstate(invalid="ignore"):
            return np.asarray(((weights * outcomes) @ counts) / (weights @ counts))

    @cached_property
    def context_committors(self) -> Floats:
        """Of each context whose past touches neither set."""
        graph, rewards = self._model.graph, np.ones_like(self._weights) * self._first_is_target
        ends = graph.tail[self._edge], graph.head[self._edge]
        goes_on = self._step == NEITHER
        return self._solve(self._past == NEITHER, *ends, goes_on, rewards, self._model.present)

    def _solve(
        self, alive: Bools, before: Ints, after: Ints, goes_on: Bools, rewards: Floats, cells: Ints
    ) -> Floats:
        """u on the contexts, whose ``cells`` are given, from the kinds of window that are alive."""
        before, after, goes_on = before[alive], after[alive], goes_on[alive]
        weights, rewards = self._weights[:, alive], rewards[:, alive]
        sizes = sum_by(before, weights[0], len(cells))
        used, places = _stand_ins(before, np.where(goes_on, after, len(cells)), sizes, cells)
        n, rows = len(used), find(used, before)
        # A step to a context that nothing stands in for is taken to stay where it is.
        columns = np.where(goes_on, np.where(places[after] < 0, rows, places[after]), n)
        keys, found = (rows * (n + 1) + columns)[rows >= 0], np.zeros((len(weights), n + 1))
        for k, (weight, reward) in enumerate(zip(weights, rewards, strict=True)):
            flows = sum_by(keys, weight[rows >= 0], n * (n + 1)).reshape(n, n + 1)
            gains = sum_by(rows[rows >= 0], (weight * reward)[rows >= 0], n)
            # Stays cancel, and leaving them out keeps the precision for the rarest exits.
            np.fill_diagonal(flows, 0)
            exits = flows.sum(axis=1)
            system = (1 + 1e-14) * np.eye(n) - flows[:, :n] / exits[:, None]
            found[k, :n] = np.linalg.solve(system, gains / exits)
        return found[:, places]

    def _windows(self, source: Bools, target: Bools, backwards: bool) -> tuple[Windows, int]:
        """With the stride at which they are taken."""
        model, lag = self._model, self._model.lagtime
        cells, blocks, alphabet = model.cells, model.data.blocks, model.graph.alphabet
        first, stride = counted_starts(model.data.runs, lag, model.order * lag)
        if backwards:
            cells, blocks, source, target = cells[::-1], blocks[::-1], source[::-1], target[::-1]
            first = len(cells) - 1 - model.order * lag - first
        present, words = first + (model.order - 1) * lag, np.zeros(len(first), dtype=np.int64)
        for k in range(model.order + 1):
            words = alphabet.append(words, cells[first + k * lag])
        last, to_source, to_target = present + lag, _until(source), _until(target)
        step = _touches(to_source[present], to_target[present], lag)
        since = [_until(mask[::-1])[::-1][present] for mask in (source, target)]
        past = _touches(since[0], since[1], (model.order - 1) * lag)
        # The passages that end within the step, less the one that may have begun before it.
        stops = np.flatnonzero(source | target)
        ended = np.cumsum(np.bincount(stops[1:][np.diff(target[stops] * 1) > 0], None, len(cells)))
        reached = np.minimum(present + np.minimum(to_source[present], to_target[present]), last)
        parts = find(model.graph.labels, words), past, step, source[present], source[last]
        kinds = np.ravel_multi_index(parts, (model.graph.n_edges, *KINDS[1:]))
        times = np.minimum(to_target[present], lag)
        return Windows(kinds, blocks[present], present, times, ended[last] - ended[reached]), stride


def _until(mask: Bools) -> Ints:
    """The frames from each to the next one in a set; more than there are if none follows."""
    frames = np.arange(len(mask), dtype=np.int32)
    following = np.where(mask, frames, np.iinfo(np.int32).max)
    return np.minimum.accumulate(following[::-1])[::-1] - frames


def _touches(to_source: Ints, to_target: Ints, span: int) -> Ints:
    """What a stretch of so many frames touches, from the distances to the two sets along it."""
    in_source, in_target = to_source <= span, to_target <= span
    both = np.where(to_source < to_target, SOURCE_THEN_TARGET, TARGET_THEN_SOURCE)
    return np.where(in_source & in_target, both, SOURCE * in_source + TARGET * in_target)


def _stand_ins(before: Ints, after: Ints, sizes: Floats, cells: Ints) -> tuple[Ints, Ints]:
    """The contexts from which windows lead to a set, and for each context its place among those.

    Where runs end, a context can be entered and not be seen to lead anywhere. The likeliest one of
    the same cell stands in for it; if there is none, its place is -1.
    """
    n = len(cells)
    steps = sparse.csr_matrix((np.ones(len(before)), (after, before)), (n + 1, n + 1))
    used = np.sort(breadth_first_order(steps, n, return_predecessors=False))[:-1]
    by_size, of_cell = np.argsort(sizes[used], kind="stable"), np.full(cells.max() + 1, -1)
    of_cell[cells[used[by_size]]] = by_size
    places = of_cell[cells]
    places[used] = np.arange(len(used))
    return used, places
