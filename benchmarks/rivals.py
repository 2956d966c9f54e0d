"""deeptime's estimators of the slowest timescale, at each setting that could suit them."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from cases import LimitCase, system
from deeptime.markov import TransitionCountEstimator, hmm
from deeptime.markov.msm import MaximumLikelihoodMSM, OOMReweightedMSM
from trials import generator

RIVALS = ("MSM", "HMM", "OOM")
# The lags that are tried, as shares of the true timescale.
LAG_SHARES = (0.03, 0.1, 0.2, 0.5, 1.0)
# The OOM's bootstrap and the HMM's first guess take minutes on more states.
MOST_STATES = 32

Runs = list[np.ndarray]


def _msm(runs: Runs, lag: int) -> float:
    counts = TransitionCountEstimator(lag, "sliding").fit_fetch(runs).submodel_largest()
    return MaximumLikelihoodMSM().fit_fetch(counts).timescales(1)[0]


def _hmm(runs: Runs, lag: int, hidden: int) -> float:
    guess = hmm.init.discrete.metastable_from_data(runs, hidden, lag)
    # Two offsets of the lag hold nearly all of the information.
    estimator = hmm.MaximumLikelihoodHMM(guess, stride=max(lag // 2, 1), lagtime=lag, maxit=200)
    return estimator.fit_fetch(runs).transition_model.timescales(1)[0]


def _oom(runs: Runs, lag: int) -> float:
    if len(runs) > 1:
        model = OOMReweightedMSM(lag, nbs=200).fit_fetch(runs)
    else:  # the default bootstrap of counts takes minutes on a long run
        estimator = OOMReweightedMSM(lag, nbs=200, rank_mode="bootstrap_trajs")
        model = estimator.fit_fetch(np.array_split(runs[0], 20))
    return -lag / np.log(np.sort(np.abs(model.oom_eigenvalues))[-2])


def rival_errors(case: LimitCase, repeat: int) -> dict[tuple[str, int, int], float]:
    """The relative error by rival, lag and hidden states, on the data that we are given too."""
    model, data = system(case.system), case.data
    runs, truth = data.simulate(generator(data, repeat)), model.true_timescales[0]
    fits: dict[tuple[str, int], Callable[[Runs, int], float]] = {("MSM", 0): _msm}
    if model.n_states <= MOST_STATES:
        fits["OOM", 0] = _oom
        fits |= {("HMM", k): partial(_hmm, hidden=k) for k in (2, 3) if k <= model.n_states}
    lags = {max(round(share * truth), 1) for share in LAG_SHARES}
    errors = {}
    for lag in (lag for lag in lags if lag < data.frames - 1):
        for (name, hidden), fit in fits.items():
            try:
                with warnings.catch_warnings(action="ignore"):
                    error = abs(fit(runs, lag) / truth - 1)
            except (ValueError, RuntimeError, IndexError):  # a failed fit has no estimate
                error = np.inf
            errors[name, lag, hidden] = np.nan_to_num(error, nan=np.inf)
    return errors


def best_median_errors(repeats: list[dict[tuple[str, int, int], float]]) -> list[float]:
    """Each rival's median error at the setting that is best, knowing the truth; NaN if not run."""
    medians = {key: np.median([errors[key] for errors in repeats]) for key in repeats[0]}
    return [
        min((error for key, error in medians.items() if key[0] == name), default=np.nan)
        for name in RIVALS
    ]
