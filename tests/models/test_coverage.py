"""A quick, seeded part of the coverage runs in benchmarks/calibration.py."""

import pytest
from cases import CoverageCase, Data
from scipy.stats import binom
from trials import coverage

REPEATS = 12


def most_misses(rate, n=REPEATS):
    """A procedure that misses at this rate misses more often than this once in 1,000 tries."""
    return binom.isf(1e-3, n, rate)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        CoverageCase(Data("basins(6), 30% returns", 20_000), 2),
        CoverageCase(Data("basins(12)", 5000, lag=10), 2, draws=79),
        CoverageCase(Data("basins(6)", 5000, 4, "evenly"), 1),
        CoverageCase(Data("basins(6)", 10, 3000, "evenly"), 1),
    ],
    ids=str,
)
def test_interval_coverage(case):
    misses = sum(not coverage(case, repeat)[1][0] for repeat in range(30))
    assert misses <= most_misses(0.05, 30)
