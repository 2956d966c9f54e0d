"""The estimator of long-lag kinetics, apart from its job, which needs no scikit-learn."""

from collections.abc import Mapping
from typing import Any, Self

from msm_memory.api.estimators import PluginEstimator
from msm_memory.api.kinetics import estimate_kinetics
from msm_memory.results.kinetics import KineticsResult
from msm_memory.support.exports import public
from msm_memory.support.seeds import Seed


@public
class LongLagKinetics(PluginEstimator[KineticsResult]):
    """Populations, free energies, passage times and rates of the dynamics, with no lag to choose.

    It chooses the lag and the order of a reversible Bayesian model, and quotes its posterior. With
    ample data on states too coarse for any model, it uses the two-time estimator. The states may
    have memory, and the runs may be short and start anywhere. They must be unbiased runs of one
    reversible system.

    Parameters
    ----------
    n_basins : int or None, default None
        How many basins to group the states into. None takes as many as the data support.
    dt : float, str or None, default None
        The time between frames, as "2ps" or in picoseconds, for the units of text. None takes what
        ``read_trajectories`` found.
    temperature : float or None, default None
        In kelvin, for the units of text. Without it, free energies are printed in kT.
    random_state : int, Generator or None, default 0
        Seeds the choice of structures for a report, and of frames to restart from. No estimate
        depends on it.
    n_timescales : int, default 3
        How many long-lag timescales to give, if more than three.
    progress : bool, default False
        Whether long work shows progress bars.
    basins : dict, "given" or None, default None
        Your own basins, in place of automatic ones: a set for each name, as in
        ``{"open": [0, 3], "closed": [5]}``. A set is labels, a mask, or automatic basins, as for
        ``KineticsResult``. A frame outside all sets counts with the one that was visited last.
        "given" takes each state as a basin. There can be up to 24.

    See Also
    --------
    MemoryTest : Whether a model at one lag will do.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> basin = np.cumsum(rng.random(100_000) < 0.01) % 2  # relaxes in 49.5 frames
    >>> dtraj = basin ^ (rng.random(100_000) < 0.01)  # 1% of frames are in the wrong state
    >>> result = LongLagKinetics().fit(dtraj).fetch_model()
    >>> population = result.population(0)
    >>> population.converged and population.low < 0.5 < population.high
    True
    """

    basins: Mapping[Any, Any] | str | None = None  # on the class, as older pickles lack it

    def __init__(
        self,
        n_basins: int | None = None,
        dt: float | str | None = None,
        temperature: float | None = None,
        random_state: Seed = 0,
        *,
        n_timescales: int = 3,
        progress: bool = False,
        basins: Mapping[Any, Any] | str | None = None,
    ) -> None:
        super().__init__()
        self.n_basins = n_basins
        self.dt = dt
        self.temperature = temperature
        self.random_state = random_state
        self.n_timescales = n_timescales
        self.progress = progress
        self.basins = basins

    def fit(self, data: Any, y: None = None) -> Self:
        """Estimate the slow part of the dynamics. ``fetch_model`` then gives a ``KineticsResult``.

        Parameters
        ----------
        data : array_like or list of array_like
            One run of states, or several. States are whole numbers or names, and -1 is unassigned.
        y : None, default None
            Not used; for scikit-learn.

        Returns
        -------
        LongLagKinetics
            Itself.
        """
        self._model = estimate_kinetics(data, **self.get_params(deep=False))
        return self
