"""Telling which features are angles, and in which unit."""

import re
from collections.abc import Sequence

import numpy as np

_NAME = re.compile(r"(^|[^a-z])(phi|psi|chi|omega|dihedral|torsion)([^a-z]|$)", re.IGNORECASE)


def guess_periods(runs: Sequence[np.ndarray], names: Sequence[str]) -> np.ndarray:
    """For each feature 2 pi or 360 if it seems to be an angle, and else 0.

    It does if it is named like a torsion, or if it fits in one turn and some feature that also
    does fills that turn and jumps from one end of it to the other.
    """
    filled = [run for run in runs if len(run)]
    low = np.min([run.min(axis=0) for run in filled], axis=0)
    high = np.max([run.max(axis=0) for run in filled], axis=0)
    jump = np.max([np.abs(np.diff(run, axis=0)).max(axis=0, initial=0) for run in filled], axis=0)
    periods = np.zeros(len(low))
    for period in (2 * np.pi, 360.0):
        for start in (-period / 2, 0.0):
            slack = 2e-3 * period
            fits = (low >= start - slack) & (high <= start + period + slack) & (periods == 0)
            if (fits & (jump > 0.9 * period)).any():
                periods[fits] = period
    named = np.array([bool(_NAME.search(name)) for name in names] or [False])
    named = named & ~np.array(
        [bool(re.search("sin|cos", name.lower())) for name in names] or [False]
    )
    if (named & (periods == 0)).any():
        degrees = np.maximum(-low, high)[named].max() > 2.01 * np.pi
        periods[named & (periods == 0)] = 360.0 if degrees else 2 * np.pi
    return periods
