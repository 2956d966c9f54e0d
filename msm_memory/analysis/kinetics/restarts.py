"""Frames from which to start the next runs.

Starts that are spread evenly over the states seen so far put the new data where the old are
scarce: on the barriers, and at the edge of what has been explored. See "The next runs" in
docs/method.md.
"""

import numpy as np

from msm_memory.counting.frames import Frames
from msm_memory.support.arrays import Ints, in_runs


def restart_frames(frames: Frames, n: int, seed: int) -> Ints:
    """The run and the frame of each of n starts. Shape (n, 2).

    The states take turns, the least visited first, so any first few of the starts are spread too.
    Within a state the frames are drawn at random, and none twice until all have been.
    """
    rng, sizes = np.random.default_rng(seed), frames.sizes().astype(int)
    states = rng.permutation(np.flatnonzero(sizes))
    states = states[np.argsort(sizes[states], kind="stable")]
    turns = np.arange(n) // len(states)
    by_state = np.argsort(frames.digits, kind="stable")
    first = len(by_state) - np.cumsum(sizes[::-1])[::-1]
    chosen = np.empty(n, dtype=np.int64)
    for place, state in enumerate(states[:n]):
        own = slice(place, None, len(states))
        drawn = rng.choice(sizes[state], min(len(turns[own]), sizes[state]), replace=False)
        chosen[own] = by_state[first[state] + drawn[turns[own] % len(drawn)]]
    return in_runs(chosen, frames.lengths)
