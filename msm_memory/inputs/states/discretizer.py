"""Features to states, by deeptime: TICA, clustering and PCCA+, on runs of any lengths."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from deeptime.clustering import KMeans, RegularSpace
from deeptime.decomposition import TICA
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MaximumLikelihoodMSM
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from msm_memory.counting.runs import Runs, as_states
from msm_memory.inputs.angles import guess_periods
from msm_memory.inputs.outliers import find_outliers, moved_closer, usual_ranges
from msm_memory.inputs.states.automatic import Settings, choose
from msm_memory.inputs.states.coordinates import Coordinates, embed
from msm_memory.inputs.states.feature_checks import (
    check_names,
    feature_runs,
    record_names,
    table_doubts,
)
from msm_memory.inputs.states.lost_process import lost_process, put_first
from msm_memory.inputs.states.tica import unit_free_tica
from msm_memory.support.constants import DOMINANT_FEATURE, MAX_STATES
from msm_memory.support.errors import InputError, positive_number, warn, whole_number
from msm_memory.support.exports import public
from msm_memory.support.progress import progress_bars, track
from msm_memory.support.seeds import Seed, seed_from

# More frames hardly move the centres, and k-means takes time in proportion.
FITTED_FRAMES = 100_000
# Microstates need no converged centres, so k-means stops early where the settings are chosen.
ROUGH_TOLERANCE = 1e-3


# scikit-learn's wrapping of outputs in a data frame would take a list of runs for a table.
@public
class Discretizer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn a list of feature arrays, each of shape (frames, features), into discrete trajectories.

    ``Discretizer.auto()`` chooses its own settings. Every fit warns if the features hold a clearly
    slower process than the states.

    Parameters
    ----------
    n_states : int or "auto", default 10
        Centres for k-means, which is fitted to at most 100,000 evenly spaced frames, or 100 for
        each centre if that is more.
    dmin : float, optional
        Use regular-space clustering instead, with this least distance between centres.
    tica : int or "auto", optional
        Project on so many TICA components first. "auto" also chooses the scaling, and with
        ``lagtime="auto"`` it may do without TICA.
    lump : int, optional
        Lump the clusters into so many states by PCCA+. Disconnected clusters become -1.
    lagtime : int or "auto", default 1
        For TICA and PCCA+, in frames.
    angles : "auto", bool or sequence of bool, default "auto"
        Which features are angles in radians, to be clustered by their sine and cosine. "auto"
        takes what ``read_trajectories`` found, or else what the values suggest.
    random_state : int or generator, optional
        For k-means.
    progress : bool, default False
        Whether long work shows progress bars.

    Attributes
    ----------
    clustering_, tica_ : deeptime models
        ``tica_`` is None without TICA.
    lagtime_ : int
        The lag that was given or chosen.
    scales_ : ndarray or None
        The factors that standardise the coordinates, with 0 for those left out: plain features,
        then cosines, then sines. None if they are taken as they are.
    lumps_ : ndarray or None
        The state of each cluster.
    n_features_in_ : int
        The number of features in the fit.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> runs = [np.random.default_rng(0).random((frames, 3)) for frames in (50, 80)]
    >>> [run.shape for run in Discretizer(4, random_state=0).fit_transform(runs)]
    [(50,), (80,)]
    """

    # On the class, as older pickles lack them.
    scales_: np.ndarray | None = None
    _ranges: np.ndarray | None = None  # the usual ones of the features, if they have outliers
    _choice = ""
    _lost = ""

    def __init__(
        self,
        n_states: int | str = 10,
        *,
        dmin: float | None = None,
        tica: int | str | None = None,
        lump: int | None = None,
        lagtime: int | str = 1,
        angles: str | bool | Sequence[bool] = "auto",
        random_state: Seed = None,
        progress: bool = False,
    ) -> None:
        self.n_states = n_states
        self.dmin = dmin
        self.tica = tica
        self.lump = lump
        self.lagtime = lagtime
        self.angles = angles
        self.random_state = random_state
        self.progress = progress

    @classmethod
    def auto(cls, **settings: Any) -> Self:
        """One that chooses the scaling, TICA's lag and dimension, and the number of states.

        It compares VAMP-2 scores on held-out data, and the states' ``decisions`` say what it chose.

        Parameters
        ----------
        **settings
            Any of the class's parameters, which are then not chosen. ``dmin`` is a distance
            between the features as they are, unless ``tica`` is given too.

        Returns
        -------
        Discretizer

        Examples
        --------
        >>> Discretizer.auto(n_states=100)
        Discretizer(lagtime='auto', n_states=100, tica='auto')
        """
        chosen = ["n_states", "tica", "lagtime"] if settings.get("dmin") is None else ["lagtime"]
        defaults: dict[str, Any] = dict.fromkeys(chosen, "auto")
        return cls(**defaults | settings)

    def fit(self, data: Any, y: None = None) -> Self:
        """Find the clusters, and any TICA components and lumps. A failure keeps the last fit.

        Parameters
        ----------
        data : ndarray of shape (frames, features), or list of them
            One run of features, or several.
        y : None, default None
            Not used; for scikit-learn.

        Returns
        -------
        Discretizer
            Itself.
        """
        trial = copy.copy(self)
        trial._fit(data)
        self.__dict__ = trial.__dict__
        warn(self.warnings_)
        return self

    def _fit(self, data: Any) -> None:
        runs = feature_runs(data)
        record_names(self, data, runs[0].shape[1])
        self.periods_ = self._periods(data, runs)
        self.warnings_ = table_doubts(data, runs)
        self._check_for_outliers(runs, getattr(data, "sources", []))
        coordinates = Coordinates(runs, self.periods_, self._ranges)
        settings = self._settle(coordinates)
        self.lagtime_ = settings.lagtime
        self.scales_ = coordinates.scales if settings.scaled and coordinates.scales.any() else None
        self.tica_ = None if settings.tica is None else self._fit_tica(runs, settings.tica)
        self.lumps_: np.ndarray | None = None
        with progress_bars(self.progress):
            self.clustering_ = self._cluster(runs, settings.n_states)
        if self.lump is not None:
            self.lumps_ = self._lump([self._assign(run) for run in runs])
        lost = lost_process(
            coordinates,
            lambda places: self._assign(coordinates.frames(places)) + 1,  # -1 is a state here
            getattr(self, "feature_names_in_", []),
        )
        self._lost = str(lost or "")
        if lost:
            self.warnings_.insert(0, self._lost)

    def _check_for_outliers(self, runs: list[np.ndarray], sources: list[str]) -> None:
        ranges = np.where(self.periods_ > 0, [[-np.inf], [np.inf]], usual_ranges(runs))
        found = find_outliers(runs, ranges, getattr(self, "feature_names_in_", []), sources)
        self._ranges = ranges if found else None
        self.warnings_ += [str(found)] if found else []

    def _settle(self, coordinates: Coordinates) -> Settings:
        """Check the settings, and choose those that are "auto"."""
        n_states = (
            2 if self.dmin is not None else _setting("n_states", self.n_states, 2, MAX_STATES)
        )
        tica = None if self.tica is None else _setting("tica", self.tica, 1)
        lagtime = _setting("lagtime", self.lagtime, 1)
        if tica is None and self.lump is None:
            lagtime = 1  # nothing uses it
        given = {"number": n_states, "dimension": tica, "lag": lagtime}
        chosen, self._choice = [name for name in given if given[name] == "auto"], ""
        if not chosen:
            return Settings(n_states, tica, lagtime, scaled=False)
        if self.dmin is not None and tica == "auto":
            raise InputError(
                "dmin is a distance in coordinates that you choose; give tica a number"
            )
        settings, scored = choose(coordinates, n_states, tica, lagtime)
        what = "all" if len(chosen) == len(given) else f"the {' and '.join(chosen)}"
        self._choice = (
            f"{what} chosen by held-out VAMP-2 scores"
            if scored
            else "the data are too few to choose by held-out scores"
        )
        return settings

    def transform(self, data: Any) -> list[np.ndarray]:
        """Assign each frame to its state.

        Parameters
        ----------
        data : ndarray of shape (frames, features), or list of them
            One run of features, or several.

        Returns
        -------
        list of ndarray
            One array of states for each run. ``Runs`` give ``Runs``, with their time step.
        """
        check_is_fitted(self, "clustering_")
        runs = feature_runs(data, self.n_features_in_)
        check_names(self, data)
        with progress_bars(self.progress):
            states = [self._assign(run) for run in track(runs, "assigning states")]
        if not isinstance(data, Runs):
            return states
        made = as_states(data, states, self._describe(), self.warnings_)
        if self.scales_ is not None or self.tica_ is not None:  # so no feature's spread matters
            made.warnings = [w for w in made.warnings if made.codes.get(w) != DOMINANT_FEATURE]
        if self._lost:
            put_first(made, self._lost)
        return made

    @property
    def n_features_in_(self) -> int:
        """The number of features in the fit."""
        check_is_fitted(self, "clustering_")
        return len(self.periods_)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The name of the one output, "state".

        Parameters
        ----------
        input_features : list of str or None, default None
            Not used; for scikit-learn.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self, "clustering_")
        return np.array(["state"], dtype=object)

    def _describe(self) -> str:
        method = (
            "k-means" if self.dmin is None else f"regular-space clustering (dmin {self.dmin:g})"
        )
        text = f"States: {self.clustering_.n_clusters:,} clusters by {method}"
        if self.tica_ is not None:
            text += f" of {self.tica_.output_dimension} TICA components"
        if self.scales_ is not None:
            used, total = np.count_nonzero(self.scales_), len(self.scales_)
            some_of = f"the {used:,} slowest of {total:,} " if used < total else ""
            text += f" of {some_of}standardised coordinates"
        elif self._choice and self.tica_ is None:
            text += " of the unscaled features"
        if self.periods_.any():
            text += ", with angles as sine and cosine"
        if self.lumps_ is not None:
            text += f", lumped to {self.lumps_.max() + 1} by PCCA+"
        if self.tica_ is not None or self.lumps_ is not None:
            text += f" at lag {getattr(self, 'lagtime_', self.lagtime):,}"
        return f"{text}; {self._choice}." if self._choice else f"{text}."

    def project(self, run: np.ndarray) -> np.ndarray:
        """The coordinates of one run's frames that are clustered.

        Parameters
        ----------
        run : ndarray of shape (frames, features)
            One run of features.

        Returns
        -------
        ndarray of shape (frames, coordinates)
            The TICA components; without TICA, the features with each angle as cosine and sine,
            times any ``scales_``. Outliers, of which the fit warns, are first moved closer.
        """
        check_is_fitted(self, "periods_")
        embedded = self._embed(run)
        return (
            embedded if self.tica_ is None else np.ascontiguousarray(self.tica_.transform(embedded))
        )

    def _assign(self, run: np.ndarray) -> np.ndarray:
        size = max(1, 10**7 // run.shape[1])
        parts = (self.project(run[k : k + size]) for k in range(0, len(run), size))
        labels = [self.clustering_.transform(part, n_jobs=1) for part in parts]
        clusters = np.concatenate([np.zeros(0, dtype=np.int32), *labels])
        return clusters if self.lumps_ is None else self.lumps_[clusters]

    def _periods(self, data: Any, runs: list[np.ndarray]) -> np.ndarray:
        n = runs[0].shape[1]
        if isinstance(self.angles, str) and self.angles == "auto":
            if isinstance(data, Runs) and len(data.angles) == n:
                return 2 * np.pi * np.asarray(data.angles)
            return guess_periods(runs, list(getattr(self, "feature_names_in_", [])))
        mask = np.asarray(self.angles)
        if mask.dtype != bool or mask.shape not in ((), (n,)):
            raise InputError(
                f'angles must be "auto", True, False or {n} booleans, not {self.angles!r}'
            )
        return np.broadcast_to(2 * np.pi * mask, n).copy()

    def _embed(self, run: np.ndarray) -> np.ndarray:
        embedded = embed(moved_closer(run, self._ranges), self.periods_)
        if self.scales_ is None:
            return embedded
        used = self.scales_ > 0
        return np.ascontiguousarray(embedded[:, used] * self.scales_[used])

    def _fit_tica(self, runs: list[np.ndarray], dim: int) -> Any:
        lag = self.lagtime_
        if not any(len(run) > lag + 1 for run in runs):
            raise InputError(f"no run is long enough for TICA at a lag of {lag:,} frames")
        if runs[0].shape[1] > 5000 and self.scales_ is None:
            raise InputError(f"TICA takes at most 5,000 features, not {runs[0].shape[1]:,}")
        estimator, size = TICA.covariance_estimator(lag), max(1, 10**7 // runs[0].shape[1])
        for run in runs:
            for start in range(0, len(run) - lag, size):
                embedded = self._embed(run[start : start + size + lag])
                estimator.partial_fit((embedded[:-lag], embedded[lag:]))
        try:
            model = unit_free_tica(estimator.fetch_model(), dim)
            found = model.output_dimension
        except Exception as error:  # deeptime raises several kinds on a covariance of rank zero
            raise InputError("TICA failed, as the features hardly vary; choose others") from error
        if found < dim and self.tica != "auto":
            self.warnings_.append(f"The features give only {found} TICA components, not {dim}.")
        return model

    def _cluster(self, runs: list[np.ndarray], k: int) -> Any:
        total = sum(map(len, runs))
        if self.dmin is not None:
            estimator = RegularSpace(positive_number("dmin", self.dmin), MAX_STATES, n_jobs=1)
            with warnings.catch_warnings(action="ignore"):
                for run in track([run for run in runs if len(run)], "clustering"):
                    estimator.partial_fit(self.project(run))
                    if estimator.fetch_model().n_clusters >= MAX_STATES:
                        raise InputError(
                            f"dmin={self.dmin} gives over {MAX_STATES:,} states; raise it"
                        )
            return estimator.fetch_model()
        step, before, parts = -(-total // max(FITTED_FRAMES, 100 * k)), 0, []
        for run in runs:
            parts.append(run[-before % step :: step])
            before += len(run)
        sample = self.project(np.concatenate(parts))
        distinct = len(np.unique(sample, axis=0))
        if self.n_states == "auto":
            k = max(2, min(k, distinct))
        if distinct < k:
            raise InputError(
                f"{k:,} states cannot be made from {distinct:,} distinct frames; ask for fewer"
            )
        # deeptime repeats its result only with a Python int as the seed and one thread.
        estimator = KMeans(k, fixed_seed=seed_from(self.random_state) % 2**32, n_jobs=1)
        if self._choice:
            estimator.tolerance = ROUGH_TOLERANCE
        ticks = iter(track(range(estimator.max_iter + 1), "k-means, at most"))
        return estimator.fit(sample, callback_loop=lambda: next(ticks, None)).fetch_model()

    def _lump(self, states: list[np.ndarray]) -> np.ndarray:
        k, n = whole_number("lump", self.lump, 2), self.clustering_.n_clusters
        usable = [run for run in states if len(run) > self.lagtime_]
        if not usable:
            raise InputError(
                f"no run is long enough for PCCA+ at a lag of {self.lagtime_:,} frames"
            )
        counts = TransitionCountEstimator(self.lagtime_, "sliding", n_states=n).fit_fetch(usable)
        kept = max(counts.connected_sets(), key=lambda s: counts.count_matrix[np.ix_(s, s)].sum())
        if len(kept) <= k:
            raise InputError(
                f"lump={k} needs more than the {len(kept)} connected clusters; raise n_states"
            )
        try:
            msm = MaximumLikelihoodMSM(reversible=True).fit_fetch(counts.submodel(kept))
            assignments = msm.pcca(k).assignments
        except (ValueError, RuntimeError, AssertionError, np.linalg.LinAlgError) as error:
            raise InputError(f"PCCA+ could not find {k} metastable states; try fewer") from error
        lumps = np.full(n, -1)
        lumps[kept] = np.unique(assignments, return_inverse=True)[1]
        if lumps.max() + 1 < k:
            self.warnings_.append(f"PCCA+ filled only {lumps.max() + 1} of the {k} states.")
        if len(kept) < n:
            self.warnings_.append(f"{n - len(kept)} disconnected clusters were left unassigned.")
        return lumps


def _setting(name: str, value: object, low: int, high: int | None = None) -> Any:
    """A whole number, or "auto"."""
    is_auto = isinstance(value, str) and value == "auto"
    return value if is_auto else whole_number(name, value, low, high)
