"""The basins of a result, with their populations and the rates among them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm

from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.support.arrays import Floats, Ints
from msm_memory.support.errors import InputError, whole_number
from msm_memory.support.exports import public
from msm_memory.support.notes import Note, PicklesPlainNotes


@public
@dataclass(frozen=True, eq=False, repr=False)
class Basins(PicklesPlainNotes):
    """The long-lived sets of states, and their rates.

    Automatic basins are numbered from 0, with the likeliest first. Those that you give keep your
    order, and a frame outside all of them counts with the one that was visited last.

    Attributes
    ----------
    names : list of str
        Those that you gave, or else the numbers.
    memberships : ndarray of shape (states, basins)
        The share of each state's equilibrium population that lies in each basin. A row is 0 for a
        state that no run links to the others. States that interconvert quickly are first grouped,
        and those of one group have the same row.
    assignments : ndarray of shape (states,)
        The basin that holds most of each state, or -1 for such an unlinked state.
    populations : LongLagEstimate
        The long-lag populations of the states, summed with the memberships.
    free_energies : LongLagEstimate
        In kT above basin 0.
    lifetimes : LongLagEstimate
        The mean stay in each basin, in frames.
    rates : LongLagEstimate
        Arrays of shape (basins, basins), per frame; ``[i, j]`` is from i to j. The estimate is a
        rate matrix in detailed balance with the populations, so its rows sum to 0. A link that the
        data do not show has a rate of 0, and ``high`` bounds it.
    passage_times : LongLagEstimate or None
        Arrays of the same shape, in frames: the mean first-passage time from i to j, by any route.
        None if an earlier release made this.
    timescales : ndarray
        Of that matrix, in frames: the long-lag timescales, but for what it takes to keep every rate
        from being negative.
    notes : list
        What limits the scheme; ``str`` gives the words of each.

    Examples
    --------
    >>> import numpy as np
    >>> from msm_memory import LongLagKinetics
    >>> rng = np.random.default_rng(0)
    >>> basin = np.cumsum(rng.random(100_000) < 0.01) % 2
    >>> dtraj = 3 * basin + rng.integers(3, size=100_000)  # three states in each
    >>> rates = LongLagKinetics().fit(dtraj).fetch_model().basins.rates
    >>> rates.estimate.shape, bool(rates.low[0, 1] < 0.01 < rates.high[0, 1])
    ((2, 2), True)
    """

    memberships: Floats
    assignments: Ints
    populations: LongLagEstimate
    free_energies: LongLagEstimate
    lifetimes: LongLagEstimate
    rates: LongLagEstimate
    timescales: Floats
    notes: list[Note]
    # For the package's own use: the lag of the scheme, in frames.
    wait: int = 1
    passage_times: LongLagEstimate | None = None
    # For the package's own use. Basins that were given have their names, and in ``cores`` the set
    # of each frame that has a state, or -1. Automatic ones have the ratio of timescales that sets
    # them apart with its 95% interval, the other numbers of basins that the data allow, and the
    # numbers of those that are traps.
    given_names: list[str] | None = None
    cores: Ints | None = None
    gap: list[float] | None = None
    other_counts: list[int] | None = None
    traps: list[int] | None = None

    @property
    def names(self) -> list[str]:
        """Those that you gave, or else the numbers."""
        return self.given_names or list(map(str, range(self.memberships.shape[1])))

    def to_deeptime(self, lagtime: int = 1) -> Any:
        """The scheme as a reversible Markov state model, whose states are the basins.

        Parameters
        ----------
        lagtime : int, default 1
            In frames. The timescales are the same at every lag.

        Returns
        -------
        deeptime.markov.msm.MarkovStateModel
        """
        from deeptime.markov.msm import MarkovStateModel

        lag = whole_number("lagtime", lagtime, 1)
        if np.isnan(self.rates.estimate).any():
            raise InputError("no run links some of the basins, so they have no transition matrix")
        matrix = np.maximum(expm(lag * self.rates.estimate), 0)
        return MarkovStateModel(
            matrix / matrix.sum(axis=1, keepdims=True),
            stationary_distribution=self.populations.estimate,
            reversible=True,
            lagtime=lag,
        )

    def __repr__(self) -> str:
        parts = [self.populations, *[self.lifetimes, self.rates] * (len(self.timescales) > 0)]
        return "\n".join(map(str, [*parts, *self.notes]))
