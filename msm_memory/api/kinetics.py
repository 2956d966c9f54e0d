"""Populations, passage times and rates, with no lag to choose."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.basin_schemes import find_basins, given_basins
from msm_memory.analysis.kinetics.basin_validation import validate
from msm_memory.analysis.kinetics.cautions import data_notes, population_notes
from msm_memory.analysis.kinetics.gaps import as_lower_bounds, lost_passages
from msm_memory.analysis.kinetics.given_sets import cores_of, named_sets
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.api.kinetics_memory import memory_of
from msm_memory.api.single_model import provenance_of
from msm_memory.counting.frames import read_frames, without_repeats
from msm_memory.results.kinetics import KineticsResult
from msm_memory.support.constants import (
    MAX_TIMESCALES,
    N_PROCESSES,
    SLOW_ENOUGH,
)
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
    basins: Mapping[Any, Any] | str | None = None,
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
        Seeds the choice of structures for a report, and of frames to restart from.
    n_timescales : int, default 3
        How many long-lag timescales to give, if more than three.
    progress : bool, default False
        Whether long work shows progress bars.
    basins : dict, "given" or None, default None
        Your own basins, as for ``LongLagKinetics``.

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
    sources = runs.sources
    frames, runs = without_repeats(frames, runs)
    step = step or runs.origin.get("dt")
    sets = None if basins is None else named_sets(basins, runs.states, n_basins)
    with working(1, progress):
        dynamics = SlowDynamics(runs, n_timescales)
        notes = [*data_notes(dynamics), *population_notes(dynamics, Clock(step))]
        printing = {"dt": step, "temperature": temperature, "time_unit": _time_unit(dynamics, step)}
        find = partial(find_basins, dynamics, n_basins, **printing)
        if sets is not None:
            cores = cores_of(sets, dynamics, frames, find)
            find = partial(given_basins, dynamics, list(sets), cores, **printing)
        found, timescales = find(), dynamics.timescales
        if lost := lost_passages(dynamics, found, frames):
            found, timescales = find(is_biased=True), as_lower_bounds(timescales, lost)
            notes.insert(0, lost)
        populations = dynamics.populations(is_biased=bool(lost))
        validation, doubts = validate(dynamics, found, frames, sources)
        memory, driven = memory_of(dynamics, n_timescales, step)
    result = KineticsResult(
        states=runs.states,
        dt=step,
        temperature=temperature,
        long_lag_timescales=timescales,
        long_lag_populations=populations,
        basins=found,
        wait=dynamics.estimator.method.lagtime,
        settings=settings,
        provenance=provenance_of(runs) | {"n_runs": len(frames.lengths)},
        frames=frames,
        notes=[*disagreements, *driven, *notes, *doubts, *found.notes, *as_notes(runs.notes)],
        memory=memory,
        method=dynamics.estimator.method,
        validation=validation,
    )
    result.dynamics = dynamics
    warn(result.warnings)
    return result


def _time_unit(dynamics: SlowDynamics, dt: float | None) -> str | None:
    """One for the screen, figures and tables, which suits the middle of the slow timescales."""
    times = dynamics.timescales.estimate[:N_PROCESSES]
    slow = times[times >= SLOW_ENOUGH]
    typical = np.sqrt(slow.max() * slow.min()) if len(slow) else 1.0
    return None if dt is None else Clock(dt).fitted_to(typical)[0]
