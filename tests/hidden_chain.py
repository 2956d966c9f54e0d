"""A chain that is exactly of second order, and its exact kinetics."""

import numpy as np
from systems import basins, second_order

# Lumping a chain on pairs by its newer state gives exactly a second-order chain.
SYSTEM = second_order(basins(4, 2, 0.4), 0.4, [1, 2])
START, MATRIX, SHOWN = SYSTEM.hidden_stationary, SYSTEM.matrix, SYSTEM.shown


def exact_passage_time(source, target):
    outside = ~np.isin(SHOWN, target)
    steps = np.linalg.solve(
        np.eye(outside.sum()) - MATRIX[np.ix_(outside, outside)], np.ones(outside.sum())
    )
    return np.average(steps, weights=(START * np.isin(SHOWN, source))[outside])


def exact_dwell_times(states, n):
    inside = np.isin(SHOWN, states)
    p = (START * ~inside) @ MATRIX * inside
    survival = [p @ np.linalg.matrix_power(MATRIX * inside, k) @ inside for k in range(n + 1)]
    return -np.diff(survival) / survival[0]


def exact_populations(state, n):
    p = START * (state == SHOWN) / START[state == SHOWN].sum()
    return np.array(
        [np.bincount(SHOWN, p @ np.linalg.matrix_power(MATRIX, k)) for k in range(n + 1)]
    )
