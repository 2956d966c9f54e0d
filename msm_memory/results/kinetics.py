"""The result of LongLagKinetics."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.basin_validation import Validation
from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.between import TransitionSummary, summarise
from msm_memory.analysis.kinetics.binding import Conditions, conditions_of
from msm_memory.analysis.kinetics.comparison import Comparison
from msm_memory.analysis.kinetics.estimates import Bounds, LongLagEstimate
from msm_memory.analysis.kinetics.estimators import Method
from msm_memory.analysis.kinetics.gaps import LOST_PASSAGES
from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.analysis.kinetics.pairs import Pair, one_end, population, two_ends
from msm_memory.analysis.kinetics.restarts import restart_frames
from msm_memory.analysis.kinetics.sets import frame_values
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.counting.frames import Frames
from msm_memory.inputs.ligand import Ligand
from msm_memory.models.serialization import Tree
from msm_memory.results.base import SavedResult
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.render.kinetics_page import all_notes, kinetics_page
from msm_memory.results.render.kinetics_records import kinetics_record, kinetics_tables
from msm_memory.results.render.next_runs import restart_table, sampling_facts
from msm_memory.results.render.page import Page
from msm_memory.results.render.records import CsvTables
from msm_memory.results.render.terminal import parts_as_text
from msm_memory.support.arrays import Floats, Ints
from msm_memory.support.constants import MAX_RESTARTS
from msm_memory.support.errors import InputError, positive_number, warn, whole_number
from msm_memory.support.exports import public
from msm_memory.support.notes import Note
from msm_memory.support.parallel import working

NEGATIVE_WEIGHTS = Note(
    "negative_weights",
    "Some frames have negative weights, {percent:.2g}% of the total, as the correction for the "
    "starts is linear. Sums over many frames are right; do not draw frames with these as chances.",
)
NEW_METHOD = Note(
    "new_method",
    "This result was saved by version {version}, and keeps the numbers that it stored. New answers "
    "come from today's estimator, and can differ from those; fit again to have all from one.",
)
# The codes of the notes that ``between`` also issues as warnings.
RAISED_BY_BETWEEN = (
    "never_seen",
    NEW_METHOD.code,
    "no_binding",
    "unchecked_binding",
    "outside_the_unbound_set",
    "outside_the_bound_set",
)


@public
@dataclass(eq=False, repr=False)
class KineticsResult(SavedResult):
    """The outcome of ``LongLagKinetics``. It keeps the runs, and so answers for any sets.

    A *set* is a label, a list of labels, a boolean mask of ``states``, or a boolean mask of the
    frames in runs like those of the fit. It can also be basins: "basin:0", "basin:0,2", a name that
    you gave to one, or a list of such. Answers about basins come from their rate matrix, which
    leaves out recrossings of a border that two basins share.

    Attributes
    ----------
    states : ndarray
        The user's labels, sorted.
    dt : float or None
        Picoseconds between frames.
    temperature : float or None
        In kelvin.
    long_lag_timescales : LongLagTimescales
        The same as in a ``MemoryTestResult``.
    long_lag_populations : LongLagEstimate
        The equilibrium probability of each of ``states``.
    basins : Basins
        The long-lived groups of states, with their populations and the rates among them.
    transition : TransitionSummary or None
        What ``--from`` and ``--to`` asked for. Assign an answer of ``between`` to it, to have that
        printed, saved and reported.
    comparison : Comparison or None
        How a second system differs, from ``compare_kinetics``.
    memory : MemoryTestResult or None
        The test for memory with its evidences, at the shortest lag at which second order will do.
        None on a result saved before it existed, or if no run returns to a state that it has left.
    validation : Validation or None
        Whether the rate matrix of the basins agrees with the runs. None on a result saved before
        it existed.
    wait : int
        The lag that was chosen, in frames: that of the model, or the wait of the two-time
        estimator. Each run is given so long to forget how it started.
    settings, provenance : dict
        The settings; the package version and what is known of the input.
    """

    states: np.ndarray
    dt: float | None
    temperature: float | None
    long_lag_timescales: LongLagTimescales
    long_lag_populations: LongLagEstimate
    basins: Basins
    wait: int
    settings: dict[str, Any]
    provenance: dict[str, Any]
    # For the package's own use.
    frames: Frames
    notes: list[Note]
    transition: TransitionSummary | None = None
    comparison: Comparison | None = None
    memory: MemoryTestResult | None = None
    method: Method | None = None  # for the package's own use; None if saved by 0.3.0
    validation: Validation | None = None
    # For the package's own use: what --restarts asked for, as rows of a table.
    restarts: list[dict[str, Any]] | None = None

    _KIND = "kinetics"

    @cached_property
    def dynamics(self) -> SlowDynamics:
        """For the package's own use: the estimate behind every answer, made again after loading."""
        return SlowDynamics(self.frames.encoded({}))

    @property
    def new_method_notes(self) -> list[Note]:
        """For the package's own use: what goes with a new answer of an old result."""
        return [] if self.method else [NEW_METHOD.of(version=self.provenance.get("version"))]

    @property
    def printing(self) -> dict[str, Any]:
        """For the package's own use: how all its estimates are shown and marked."""
        unit = self.basins.rates.time_unit
        is_biased = any(note.code == LOST_PASSAGES.code for note in self.notes)
        return {
            "dt": self.dt,
            "temperature": self.temperature,
            "time_unit": unit,
            "is_biased": is_biased,
        }

    @property
    def warnings(self) -> list[str]:
        """What the data lack, and what was left out."""
        return list(map(str, all_notes(self)))

    @working(1, progress=False)
    def population(self, states: Any) -> LongLagEstimate:
        """The equilibrium probability of a set.

        Parameters
        ----------
        states : set
            A label, a list of labels, a mask, or basins.

        Returns
        -------
        LongLagEstimate
        """
        end = one_end(self.dynamics, self.frames, self.basins, states, "set")
        found = population(self.dynamics, self.basins, end)
        return self._described(found, f"Population of {end.name}")

    @working(1, progress=False)
    def free_energy_difference(self, source: Any, target: Any) -> LongLagEstimate:
        """G(target) - G(source), which is log(population of the source / that of the target).

        Parameters
        ----------
        source, target : set
            They must not overlap.

        Returns
        -------
        LongLagEstimate
            In kT.
        """
        pair = self._pair(source, target)
        return self._described(pair.log_ratio(), f"Free-energy difference {pair.words}", "kT")

    @working(1, progress=False)
    def mean_first_passage_time(self, source: Any, target: Any) -> LongLagEstimate:
        """The mean time until the first frame in one set, from equilibrium in another.

        Parameters
        ----------
        source, target : set
            They must not overlap.

        Returns
        -------
        LongLagEstimate
            In frames. A lower bound if the passage was never seen.
        """
        pair = self._pair(source, target)
        found = self._described(
            pair.passage.time(), f"Mean first-passage time {pair.words}", "time"
        )
        return _with_notes(found, pair.passage.notes(pair.words))

    @working(1, progress=False)
    def rate(self, source: Any, target: Any) -> LongLagEstimate:
        """The completed passages from one set to another, over the time since it was visited last.

        That is the rate of transition path theory. If the sets touch, it counts every recrossing.

        Parameters
        ----------
        source, target : set
            They must not overlap.

        Returns
        -------
        LongLagEstimate
            Per frame. An upper bound if the passage was never seen.
        """
        pair = self._pair(source, target)
        found = self._described(pair.passage.rate(), f"Rate {pair.words}", "rate")
        return _with_notes(found, pair.passage.notes(pair.words, of_rate=True))

    @working(1, progress=False)
    def committor(self, source: Any, target: Any) -> LongLagEstimate:
        """The chance to reach the target before the source, from equilibrium within each state.

        Parameters
        ----------
        source, target : set
            They must not overlap.

        Returns
        -------
        LongLagEstimate
            Arrays in the order of ``states``.
        """
        pair = self._pair(source, target)
        found = self._described(pair.committor(), f"Committor {pair.words}")
        notes = [note for note in self.notes if note.code == "unlinked_states"]
        return replace(
            found, labels=self.long_lag_populations.labels, notes=[*found.notes, *map(str, notes)]
        )

    @working(1, progress=False)
    def between(
        self,
        source: Any,
        target: Any,
        concentration: float | Ligand | None = None,
        *,
        bound: str = "target",
        names: tuple[str | None, str | None] = (None, None),
    ) -> TransitionSummary:
        """Both rates and passage times, the free-energy difference, the committor and pathways.

        Parameters
        ----------
        source, target : set
            They must not overlap.
        concentration : float or Ligand, optional
            Of the ligand in the unbound set, in mol/L. With it, the answer has ``binding``.
        bound : {"target", "source"}, default "target"
            Which set is the bound one. For a ``Ligand``, its atoms decide.
        names : pair of str or None, default (None, None)
            What to call the two sets in text.

        Returns
        -------
        TransitionSummary
        """
        if concentration is not None and not isinstance(concentration, Ligand):
            concentration = positive_number("concentration", concentration)
        if bound not in ("target", "source"):
            raise InputError(f'bound must be "target" or "source", not {bound!r}')
        pair = self._pair(source, target, names)
        conditions, doubts = None, list[Note]()
        if isinstance(concentration, Ligand):
            has_state = self.frames.digits > 0
            conditions, doubts = conditions_of(concentration, pair, has_state, bound == "target")
        elif concentration is not None:
            conditions = Conditions(concentration, bound == "target")
        found = summarise(pair, conditions)
        found = replace(found, notes=[*self.new_method_notes, *doubts, *found.notes])
        warn(note for note in found.notes if note.code in RAISED_BY_BETWEEN)
        return found

    @working(1, progress=False)
    def average(self, values: Any) -> LongLagEstimate:
        """The equilibrium average of an observable.

        Parameters
        ----------
        values : array_like or list of array_like
            One value a frame, or one row of them, in runs like those of the fit.

        Returns
        -------
        LongLagEstimate
            A number, or an array with an entry for each column.
        """
        columns = frame_values(self.frames, values)
        if columns.ndim == 1:
            return self._described(self.dynamics.average(columns), "Average")
        found = zip(*map(self.dynamics.average, columns.T.copy()), strict=True)
        return self._described(Bounds(*map(np.array, found)), "Averages")

    @working(1, progress=False)
    def frame_weights(self) -> list[Floats]:
        """The weights with which the frames are an equilibrium sample.

        The first ``wait`` frames of a run, and those without a state, have none. The two-time
        estimator can need negative ones for runs far from equilibrium, and then a warning says so.

        Returns
        -------
        list of ndarray
            An array for each run. All together sum to 1.
        """
        warn(self.new_method_notes)
        weights = np.zeros(len(self.frames.digits))
        weights[self.frames.digits > 0] = self.dynamics.frame_weights()
        if negative := -weights[weights < 0].sum():
            warn([str(NEGATIVE_WEIGHTS.of(percent=100 * negative))])
        return np.split(weights, np.cumsum(self.frames.lengths)[:-1])

    def restart_frames(self, n: int) -> Ints:
        """Frames from which to start the next runs, spread evenly over the states seen so far.

        The least visited states come first. States that no run links to the others take part too.
        No frame is listed twice until all of its state's have been. Give each run new velocities.

        Parameters
        ----------
        n : int
            How many.

        Returns
        -------
        ndarray of int, of shape (n, 2)
            The run and the frame of each, counted from 0 in the runs of the fit.

        Examples
        --------
        >>> from msm_memory import estimate_kinetics
        >>> estimate_kinetics([[0, 0, 1, 0, 0, 1], [1, 1, 2, 1]]).restart_frames(1).tolist()
        [[1, 2]]
        """
        n = whole_number("n", n, 1, MAX_RESTARTS)
        return restart_frames(self.frames, n, self.settings["random_state"])

    def next_runs_text(self) -> str:
        """For the package's own use: the advice and the ``restarts``, which follow the screen."""
        return parts_as_text([sampling_facts(self), restart_table(self.restarts)])

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns
        -------
        dict
        """
        return kinetics_record(self)

    def _pair(self, source: Any, target: Any, names: tuple[Any, Any] = (None, None)) -> Pair:
        ends = two_ends(self.dynamics, self.frames, self.basins, (source, target), names)
        return Pair(self.dynamics, self.basins, *ends, self.printing)

    def _described(self, found: Bounds, name: str, unit: str = "") -> LongLagEstimate:
        warn(notes := list(map(str, self.new_method_notes)))
        return found.described(name, unit, **self.printing, notes=notes)

    def _page(self) -> Page:
        return kinetics_page(self)

    def _csv_tables(self) -> CsvTables:
        return kinetics_tables(self)

    def __getstate__(self) -> Tree:
        index = super().__getstate__()
        index["extras"].pop("dynamics", None)
        return index


def _with_notes(found: LongLagEstimate, notes: list[Note]) -> LongLagEstimate:
    warn(str(note) for note in notes if note.code == "never_seen")
    return replace(found, notes=[*found.notes, *map(str, notes)])
