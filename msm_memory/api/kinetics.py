"""Populations, passage times and rates, with no lag to choose."""

from typing import Any

from msm_memory.analysis.kinetics.basins import find_basins
from msm_memory.analysis.kinetics.cautions import data_notes, population_notes
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.api.kinetics_memory import memory_of
from msm_memory.api.single_model import provenance_of
from msm_memory.counting.frames import read_frames, without_repeats
from msm_memory.results.kinetics import KineticsResult
from msm_memory.support.constants import MAX_TIMESCALES, N_PROCESSES
from msm_memory.support.errors import positive_number, warn, whole_number
from msm_memory.support.notes import as_notes
from msm_memory.support.parallel import working
from msm_memory.support.seeds import Seed, seed_from
from msm_memory.support.units import Clock, picoseconds


def estimate_kinetics(
    dtrajs: Any,
    n_basins: int | None = None,
    *,
    dt: float | str | None = None,
    temperature: float | None = None,
    random_state: Seed = 0,
    n_timescales: int = N_PROCESSES,
    progress: bool = False,
) -> KineticsResult:
    """``LongLagKinetics`` as a function, which imports neither deeptime nor scikit-learn.

    Parameters
    ----------
    dtrajs : array_like or list of array_like
        One run of states, or several. States are whole numbers or names, and -1 is unassigned.
    n_basins : int or None, default None
        None takes as many as the data support.
    dt : float, str or None, default None
        The time between frames, as "2ps" or in picoseconds. None takes what the readers found.
    temperature : float or None, default None
        In kelvin, for the units of text.
    random_state : int, Generator or None, default 0
        Seeds the choice of structures for a report.
    n_timescales : int, default 3
        How many long-lag timescales to give, if more than three.
    progress : bool, default False
        Whether long work shows progress bars.

    Returns
    -------
    KineticsResult

    Examples
    --------
    >>> import numpy as np
    >>> basin = np.cumsum(np.random.default_rng(0).random(100_000) < 0.01) % 2
    >>> estimate_kinetics(basin).basins.rates.estimate.round(2)[0, 1].item()
    0.01
    """
    step = picoseconds("dt", dt)
    temperature = None if temperature is None else positive_number("temperature", temperature)
    n_basins = None if n_basins is None else whole_number("n_basins", n_basins, 1)
    n_timescales = whole_number("n_timescales", n_timescales, 1, MAX_TIMESCALES)
    settings = {
        "n_basins": n_basins,
        "n_timescales": n_timescales,
        "random_state": seed_from(random_state),
    }
    frames, runs = read_frames(dtrajs)
    disagreements = runs.counted_once().disagreements
    frames, runs = without_repeats(frames, runs)
    step = step or runs.origin.get("dt")
    with working(1, progress):
        dynamics = SlowDynamics(runs, n_timescales)
        populations = dynamics.populations()
        notes = [*data_notes(dynamics), *population_notes(dynamics, Clock(step))]
        basins = find_basins(dynamics, n_basins, dt=step, temperature=temperature)
        memory, driven = memory_of(dynamics, n_timescales, step)
    result = KineticsResult(
        states=runs.states,
        dt=step,
        temperature=temperature,
        long_lag_timescales=dynamics.timescales,
        long_lag_populations=populations,
        basins=basins,
        wait=dynamics.estimator.method.lagtime,
        settings=settings,
        provenance=provenance_of(runs) | {"n_runs": len(frames.lengths)},
        frames=frames,
        notes=[*disagreements, *driven, *notes, *basins.notes, *as_notes(runs.notes)],
        memory=memory,
        method=dynamics.estimator.method,
    )
    result.dynamics = dynamics
    warn(result.warnings)
    return result
