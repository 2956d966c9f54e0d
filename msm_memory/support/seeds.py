"""Randomness comes in as an argument and is recorded. Global state is never used."""

import numpy as np

from msm_memory.support.errors import whole_number

Seed = int | np.random.Generator | np.random.RandomState | None


def seed_from(random_state: Seed) -> int:
    """A seed that can be recorded. None takes a fresh one."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return whole_number("random_state", random_state, 0)
