"""From the user's labelled trajectories to integers, once, at the public boundary."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from msm_memory.counting.counts import stretches
from msm_memory.counting.disagreement import disagreement
from msm_memory.counting.plausibility import similar_labels, unlike_runs
from msm_memory.counting.repeats import (
    COUNTED_AGAIN,
    COUNTED_ONCE,
    IN_FILES,
    Repeats,
    repeated_states,
)
from msm_memory.counting.runs import Runs, key_decisions, warning_notes
from msm_memory.support.arrays import Ints, distinct, find
from msm_memory.support.constants import MAX_STATES
from msm_memory.support.errors import InputError, plural, whole_number
from msm_memory.support.kernels import in_place_kernel
from msm_memory.support.notes import Note, as_notes

UNASSIGNED = -1
# Long runs are renumbered in parts of so many frames, which stay in the processor's cache.
CACHED_FRAMES = 2**16

SPLIT_AT_GAPS = Note(
    "unassigned_frames", "{frames:,} frames are unassigned (-1); the runs were split there."
)
CHANGES_IN_GAPS = Note(
    SPLIT_AT_GAPS.code,
    SPLIT_AT_GAPS.wording + " That leaves out {changes}. If such frames lie on the barriers, as "
    "after density clustering, every timescale comes out too long; give --core-sets then.",
    "{frames:,} frames are unassigned (-1), which hides {changes}; see --core-sets.",
)
SIMILAR_LABELS = Note("similar_labels", "Check the states: {finding}.")
UNLIKE_RUNS = Note(
    "unlike_runs", "The array of shape {shape} was taken for (runs, frames), but {why}."
)


@dataclass(frozen=True, eq=False)
class EncodedRuns:
    """Runs end to end. ``digits`` is each frame's place in ``states`` plus 1, or 0 for none.

    Gaps split the user's runs, so ``numbers`` says which of those each run here is part of.
    ``sources`` names the user's runs, if they were read from files.
    """

    states: np.ndarray
    digits: Ints
    first: Ints
    lengths: Ints
    notes: tuple[Note | str, ...] = ()
    origin: dict[str, Any] = field(default_factory=dict)
    numbers: Ints | None = None
    sources: tuple[str, ...] = ()
    repeats: Repeats | None = None

    def counted_once(self) -> "EncodedRuns":
        """Without the frames that repeat others, if that is safe. For fits, not for scores.

        A run that branches off another begins at its first frame that differs. That leaves out
        the step at which they part: it was picked for differing, and would bias the rates.
        """
        repeats = self.repeats
        if repeats is None or not repeats.is_safe or len(repeats.frames) != len(self.digits):
            return self
        kept, begins = ~repeats.frames, np.r_[False, repeats.frames[:-1]]
        begins[self.first[self.lengths > 0]] = True
        first = np.flatnonzero((begins & ~repeats.seams)[kept])
        pieces = np.searchsorted(self.first, np.flatnonzero(kept)[first], side="right") - 1
        notes = [
            COUNTED_ONCE.of(**note.values) if note.code == COUNTED_AGAIN.code else note
            for note in as_notes(self.notes)
        ]
        return replace(
            self,
            digits=self.digits[kept],
            first=first,
            lengths=np.diff(first, append=np.count_nonzero(kept)),
            notes=tuple(notes),
            numbers=self._numbers()[pieces],
            repeats=None,
        )

    @cached_property
    def disagreements(self) -> list[Note]:
        """A warning if groups of the runs plainly disagree about the same states."""
        return disagreement(self.states, self.digits, self.lengths, self._numbers(), self.sources)

    def _numbers(self) -> Ints:
        if self.numbers is None:
            return np.arange(len(self.lengths))
        if len(self.numbers) != len(self.lengths):  # split further since, so taken as one run
            return np.zeros(len(self.lengths), dtype=np.int64)
        return self.numbers

    def on(self, states: np.ndarray) -> "EncodedRuns":
        """The same runs on other states. Frames in states that are not among them become 0."""
        place = {label: k + 1 for k, label in enumerate(states.tolist())}
        table = np.array([0, *(place.get(label, 0) for label in self.states.tolist())], np.int32)
        same = np.array_equal(table, np.arange(len(table)))
        digits = self.digits if same else table[self.digits]
        return replace(self, states=states, digits=digits)

    def tapes(self, lagtime: int, shortest: int) -> Iterator[Ints]:
        """For each offset, the runs at every ``lagtime``-th frame, end to end with a 0 after each.

        Runs that would give fewer than ``shortest`` frames are left out.
        """
        span = (shortest - 1) * lagtime
        for offset in range(min(lagtime, int(self.lengths.max(initial=0)) - span)):
            usable = self.lengths > span + offset
            first, lengths = self.first[usable] + offset, self.lengths[usable] - offset
            tape = np.zeros((-(-lengths // lagtime) + 1).sum(), dtype=np.int32)
            _stride(self.digits, first, lengths, lagtime, tape)
            yield tape


def encode(dtrajs: Any, n_states: int | None = None) -> EncodedRuns:
    """Check and encode trajectories. With ``n_states``, the states are 0..n_states-1."""
    found = dtrajs if isinstance(dtrajs, EncodedRuns) else _encode(dtrajs)
    if n_states is None:
        return found
    n_states, states = whole_number("n_states", n_states, 1, MAX_STATES), found.states
    if states.dtype.kind == "U" or states[0] < 0 or states[-1] >= n_states:
        odd = states[0] if states.dtype.kind == "U" or states[0] < 0 else states[-1]
        raise InputError(
            f"n_states={n_states} declares the states 0 to {n_states - 1}, but the data have the "
            f"state {odd.item()!r}; raise n_states or leave it out"
        )
    return found.on(np.arange(n_states))


def _encode(dtrajs: Any) -> EncodedRuns:
    if isinstance(dtrajs, Runs) and dtrajs.kind == "features":
        raise InputError(
            "these runs hold features, not states; cluster them with Discretizer first"
        )
    _refuse_file_names(dtrajs)
    runs = [_labels(run, number) for number, run in enumerate(split_runs(dtrajs))]
    lengths = np.array([len(run) for run in runs], dtype=np.int64)
    filled = [run for run in runs if len(run)]
    if not filled:
        raise InputError("the trajectories are empty; pass at least one run of states")
    if len({run.dtype.kind == "U" for run in filled}) > 1:
        raise InputError("some runs have named states and others numbered ones; use one kind")
    states, digits = _digits(filled)
    if len(states) == 0:
        raise InputError("every frame is unassigned (-1); assign frames to states first")
    if len(states) > MAX_STATES:
        raise InputError(
            f"the trajectories have {len(states):,} distinct states, and {MAX_STATES:,} fit; "
            "if they are features, cluster them first, and otherwise lump the states"
        )
    first, notes = np.cumsum(lengths) - lengths, _doubts(dtrajs, states)
    named = isinstance(dtrajs, Runs) and len(dtrajs.sources) == len(runs)
    sources, numbers = tuple(dtrajs.sources) if named else (), np.arange(len(runs))
    if repeats := repeated_states(digits, lengths, sources):
        notes.append(COUNTED_AGAIN.of(**repeats.finding))
    if gaps := len(digits) - np.count_nonzero(digits):
        starts = first + numbers  # on the tape, which has a 0 between runs
        first, lengths = stretches(np.insert(digits, first[1:], 0))
        numbers = np.searchsorted(starts, first, side="right") - 1
        repeats = repeats and repeats.among(digits > 0)
        digits, first = digits[digits > 0], np.cumsum(lengths) - lengths
        changes = np.count_nonzero(
            (np.diff(numbers) == 0) & (digits[first[1:]] != digits[first[1:] - 1])
        )
        note = (
            CHANGES_IN_GAPS.of(changes=plural(int(changes), "transition"))
            if changes
            else SPLIT_AT_GAPS
        )
        notes.append(note.of(frames=int(gaps)))
    # What read_trajectories knows of its files travels with the list that it returns.
    origin = {}
    if isinstance(dtrajs, Runs):
        origin = {"files": dtrajs.files, "decisions": dtrajs.decisions, "dt": dtrajs.dt}
        origin["key_decisions"] = key_decisions(dtrajs)
        notes = [note for note in warning_notes(dtrajs) if note.code != IN_FILES.code] + notes
    return EncodedRuns(
        states=states,
        digits=digits,
        first=first,
        lengths=lengths,
        notes=tuple(notes),
        origin=origin,
        numbers=numbers,
        sources=sources,
        repeats=repeats,
    )


def _refuse_file_names(dtrajs: Any) -> None:
    """States recur, so strings that are all distinct and have extensions are file names."""
    names = [dtrajs] if isinstance(dtrajs, str | os.PathLike) else dtrajs
    if not isinstance(names, list | tuple | np.ndarray) or getattr(names, "ndim", 1) != 1:
        return

    def is_file(name: Any) -> bool:
        if not isinstance(name, str):
            return isinstance(name, os.PathLike)
        return re.search(r"\.[A-Za-z]\w{1,8}$", name) is not None or os.path.isfile(name)

    if len(names) and all(map(is_file, names)) and len(set(names)) == len(names):
        raise InputError(
            f"expected states, not strings that name files, such as {os.fspath(names[0])}; read "
            "the files with read_trajectories, and pass what it returns"
        )


def _doubts(dtrajs: Any, states: np.ndarray) -> list[Note]:
    """The checks of plausibility that read_trajectories makes, for data given directly."""
    found = []
    if states.dtype.kind == "U" and not isinstance(dtrajs, Runs):
        finding = similar_labels(states.tolist())
        found += [SIMILAR_LABELS.of(finding=finding)] if finding else []
    is_array = type(dtrajs) is np.ndarray and dtrajs.dtype.kind in "iubfU"
    if is_array and dtrajs.ndim == 2 and dtrajs.shape[1] > 1 and (why := unlike_runs(dtrajs)):
        found.append(UNLIKE_RUNS.of(shape=str(dtrajs.shape), why=why))
    return found


def split_runs(dtrajs: Any) -> list[Any]:
    """One run, a list of runs, an array (runs, frames) or a column, as a list of runs."""
    if isinstance(dtrajs, str | bytes | Mapping) or not isinstance(dtrajs, Iterable):
        raise InputError(
            f"expected a trajectory of states or a list of them, not {type(dtrajs).__name__}"
        )
    if hasattr(dtrajs, "columns"):
        if len(dtrajs.columns) != 1:
            raise InputError(
                f"the data frame has {len(dtrajs.columns)} columns; pass the column of states, "
                "or a list with one series for each run"
            )
        dtrajs = np.asarray(dtrajs)
    if hasattr(dtrajs, "ndim"):
        array = dtrajs if isinstance(dtrajs, np.ndarray) else np.asarray(dtrajs)
        if array.ndim == 2 and array.shape[1] > 1:
            return list(array)
        if array.ndim != 3 and not (array.dtype == object and array.ndim == 1):
            return [array]
        dtrajs = array
    items = list(dtrajs)
    nested = [
        isinstance(item, Iterable) and not isinstance(item, str | bytes) for item in items[:1]
    ]
    return items if any(nested) else [items]


def _labels(run: Any, number: int) -> np.ndarray:
    """One run as a flat array of integers or text."""
    if isinstance(run, np.ma.MaskedArray):
        run = np.where(run.mask, UNASSIGNED, run.data.astype(np.result_type(run.dtype, np.int8)))
    try:
        array = np.asarray(run)
    except ValueError:
        raise InputError(f"run {number} is ragged; give each frame one state") from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(
            f"run {number} has shape {array.shape}, but a run has one state a frame; "
            "cluster features first, for instance with Discretizer"
        )
    if array.dtype.kind == "O" or (array.dtype.kind == "U" and isinstance(run, list | tuple)):
        array = _from_objects(run if isinstance(run, list | tuple) else array, number).ravel()
    if array.dtype.kind in "ST":
        array = np.array([x.decode() if isinstance(x, bytes) else x for x in array.tolist()], str)
    if array.dtype.kind == "f" or array.dtype == np.uint64:
        with np.errstate(invalid="ignore"):
            whole = array.astype(np.int64)
        if len(bad := np.flatnonzero(whole != array)):
            raise InputError(
                f"run {number}, frame {bad[0]}: {array[bad[0]]} is not a state; states are whole "
                "numbers or names, -1 marks an unassigned frame, and features need clustering"
            )
        return whole
    if array.dtype.kind not in "iubU":
        raise InputError(f"run {number} holds {array.dtype} values; use whole numbers or names")
    return array.astype(np.int8) if array.dtype.kind == "b" else array


def _from_objects(values: Any, number: int) -> np.ndarray:
    values = [v[0] if isinstance(v, list | tuple) and len(v) == 1 else v for v in values]
    kind = str if values and isinstance(values[0], str) else Real
    for frame, value in enumerate(values):
        if not isinstance(value, kind):
            raise InputError(
                f"run {number}, frame {frame}: {value!r} is not a state like the others; use "
                "only names or only whole numbers, and split the run where a state is missing"
            )
    return np.array(values)


def _digits(runs: list[np.ndarray]) -> tuple[np.ndarray, Ints]:
    labels = runs[0] if len(runs) == 1 else np.concatenate(runs)
    if labels.dtype.kind == "U":
        states, index = np.unique(labels, return_inverse=True)
        return states, index.astype(np.int32) + 1
    low, high = int(labels.min()), int(labels.max())
    if high - low < 2**22:  # a look-up table of at most 16 MB is quicker than sorting
        return _renumber(labels, low, high)
    states = distinct(labels.astype(np.int64))
    states = states[states != UNASSIGNED]
    return states, (find(states, labels) + 1).astype(np.int32)


def _renumber(labels: Ints, low: int, high: int) -> tuple[Ints, Ints]:
    """The labels that occur, and each frame's place among them from 1. Unassigned frames get 0."""
    parts = [slice(start, start + CACHED_FRAMES) for start in range(0, len(labels), CACHED_FRAMES)]
    occurs = np.zeros(high - low + 1, dtype=bool)
    for part in parts:
        occurs[labels[part].astype(np.int64) - low] = True
    occurs &= np.arange(low, high + 1) != UNASSIGNED
    table, digits = np.cumsum(occurs, dtype=np.int32) * occurs, np.empty(len(labels), np.int32)
    for part in parts:
        digits[part] = table[labels[part].astype(np.int64) - low]
    return np.flatnonzero(occurs) + low, digits


@in_place_kernel
def _stride(digits: Ints, first: Ints, lengths: Ints, lagtime: int, tape: Ints) -> None:
    position = 0
    for run in range(len(first)):
        for frame in range(first[run], first[run] + lengths[run], lagtime):
            tape[position] = digits[frame]
            position += 1
        position += 1
