"""A held-out log likelihood that compares models of any order, memory and prior at one lag."""

from typing import Any

import numpy as np

from msm_memory.counting.encoding import EncodedRuns, encode
from msm_memory.models.chain import ReversibleChain
from msm_memory.support.arrays import sum_equal
from msm_memory.support.errors import InputError


def training_size(runs: EncodedRuns) -> tuple[int, int]:
    """Frames and distinct states: what the score needs of the training data."""
    return len(runs.digits), len(runs.states)


def held_out_log_likelihood(chain: ReversibleChain, dtrajs: Any, trained: tuple[int, int]) -> float:
    """Sum over all frames that have a frame one lag before them, divided by the lag.

    Every model predicts the same frames, from as much of the past as there is. To keep the sum
    finite, each prediction is mixed with one training frame's worth of a uniform guess among the
    training states and "any other".
    """
    runs = encode(dtrajs).on(chain.states)
    lagtime, alphabet = chain.lagtime, chain.on_contexts.graph.alphabet
    position = np.arange(len(runs.digits)) - np.repeat(runs.first, runs.lengths)
    frames = np.flatnonzero(position >= lagtime)
    if len(frames) == 0:
        raise InputError(f"no run to score is longer than the lagtime, {lagtime:,} frames")
    words = runs.digits[frames].astype(np.int64)
    unbroken = words > 0
    for back in range(1, chain.order + 1):
        unbroken &= position[frames] >= back * lagtime
        earlier = runs.digits[np.where(unbroken, frames - back * lagtime, 0)]
        unbroken &= earlier > 0
        words = np.where(unbroken, alphabet.prepend(earlier - 1, words), words)
    words, times = sum_equal(words, np.ones(len(words)))
    p = np.zeros(len(words))
    p[words > 0] = chain.on_contexts.predict(words[words > 0])
    n_frames, n_states = trained
    return float(times @ np.log((n_frames * p + 1 / (n_states + 1)) / (n_frames + 1))) / lagtime
