"""Checks on all runs together, for padding and for what no single file shows to be misread."""

import unicodedata

import numpy as np

from msm_memory.counting.patterns import CLOCK_FRAMES, SHORT_RUN, only_rises
from msm_memory.counting.plausibility import (
    PADDING_RATIO,
    SAMPLED_RUNS,
    label_groups,
    padded_with_a_state,
    similar_labels,
    stay_lengths,
    uncorrelated_runs,
    unpadded_length,
)
from msm_memory.counting.repeats import IN_FILES, repeated_features, repeated_states
from msm_memory.counting.runs import Runs, accept_changes
from msm_memory.inputs.outliers import moved_closer, usual_ranges
from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions
from msm_memory.support.constants import DOMINANT_FEATURE
from msm_memory.support.errors import some
from msm_memory.support.notes import Note

# k-means on unscaled features ignores those whose spread is this much below the largest.
DOMINANT_SPREAD = 20.0
# A column that stays below this is a total energy in kJ/mol or kcal/mol rather than a coordinate.
ENERGY_BELOW = -500.0
# The checks of features look at a sample of this size, so that they cost little beside reading.
SAMPLED_VALUES = 1_000_000


def check_plausibility(
    runs: Runs, from_tables: bool, options: ReadOptions, log: ReadingLog
) -> None:
    """Warn of what is unlikely to be meant, unless a flag has said that it is."""
    source = some(list(dict.fromkeys(name.partition("[")[0] for name in runs.sources)), 2)
    if runs[0].dtype.kind == "U":
        _unify_labels(runs, source, log)
    said = options.axes or options.run_column or options.lengths is not None
    if from_tables and not said and (finding := uncorrelated_runs(runs)):
        log.doubt(
            source,
            "uncorrelated_frames",
            finding,
            "if they are not runs, give --axes frames,features or --run-column none; --axes "
            f"runs,frames{'' if runs.kind == 'states' else ',features'} confirms them",
        )
    if runs.kind == "features" and from_tables and not options.columns:
        _check_features(runs, source, log)
    if note := _repeats(runs):
        log.warn("", note.code, str(note))


def _repeats(runs: Runs) -> Note | None:
    if runs.kind == "features":
        return repeated_features(runs, runs.sources)
    labels = np.concatenate(runs)
    if labels.dtype.kind != "i" or not -1 <= labels.min(initial=0) <= labels.max(initial=0) < 2**20:
        labels = np.unique(labels, return_inverse=True)[1]
    lengths = np.array([len(run) for run in runs])
    found = repeated_states(labels.astype(np.int32) + 1, lengths, runs.sources)
    return None if found is None else IN_FILES.of(**found.finding)


def _unify_labels(runs: Runs, source: str, log: ReadingLog) -> None:
    """Unicode defines composed and decomposed accents to be the same text. Case may matter."""
    labels = {label for run in runs for label in np.unique(run).tolist()}
    for kept, *others in label_groups(labels, lambda label: unicodedata.normalize("NFC", label)):
        runs[:] = [np.where(np.isin(run, others), kept, run) for run in runs]
        accept_changes(runs)
        labels -= set(others)
        log.warn(
            source, "unicode_forms", f"{kept!r} is written in several Unicode forms, now merged."
        )
    if "-1" in labels:
        log.doubt(
            source,
            "minus_one_among_names",
            "among named states, -1 is a state like any other",
            "number the states if it is to mark unassigned frames",
        )
    if finding := similar_labels(labels):
        log.doubt(source, "similar_labels", finding, "spell them alike if they are one state")


def _check_features(runs: Runs, source: str, log: ReadingLog) -> None:
    filled = [run for run in runs[:: max(1, len(runs) // SAMPLED_RUNS)] if len(run)]
    frames, width = sum(map(len, filled)), len(runs.names)
    if width < 2 or frames < CLOCK_FRAMES:
        return
    step = max(1, min(frames * width // SAMPLED_VALUES, frames // 100))
    ranges = usual_ranges(filled)
    parts = [moved_closer(run[::step].astype(float), ranges) for run in filled]
    sample, longest = np.concatenate(parts), max(filled, key=len)[:1000]
    spread = np.where(runs.angles, np.minimum(sample.std(axis=0), 1), sample.std(axis=0))
    moves = np.any([np.ptp(part, axis=0) > 0 for part in parts], axis=0)
    second = np.sort(spread)[-2]
    findings = {
        ("rising_feature", "only rises, like a clock or accumulated work"): np.array(
            [*map(only_rises, longest.T)]
        ),
        ("constant_feature", "differs between runs but never within one, like a run number"): (
            ~moves & (np.ptp(sample, axis=0) > 0) & (moves.sum() == width - 1) & (len(longest) > 2)
        ),
        ("energy_feature", "is large and negative, like an energy"): sample.max(axis=0)
        < ENERGY_BELOW,
        (
            DOMINANT_FEATURE,
            "varies far more than all others, and would decide any clusters of unscaled features",
        ): ((spread > DOMINANT_SPREAD * second) & ~runs.angles & (moves.sum() > 1)),
    }
    left = np.ones(width, dtype=bool)
    for (code, finding), found in findings.items():
        if names := [runs.names[k] for k in np.flatnonzero(found & left)]:
            reading = f"{some(names)} was taken for a feature, but {finding}"
            log.doubt(source, code, reading, "choose the features with --column")
        left &= ~found


REMEDY = "if that is padding, give the runs' true --lengths"


def without_missing_ends(runs: list[np.ndarray], source: str, log: ReadingLog) -> list[np.ndarray]:
    """Cut off the NaN or empty labels that fill up some of several equally long runs."""
    if len({len(run) for run in runs}) > 1 or runs[0].dtype.kind not in "fU":
        return runs
    fill = "" if runs[0].dtype.kind == "U" else np.nan
    ends = [unpadded_length(run, fill) for run in runs]
    if (cut := len(runs) * len(runs[0]) - sum(ends)) and len(runs) > 1 and min(ends) > 0:
        log.warn(
            source,
            "padded_with_missing",
            f"cut off {cut:,} missing values that pad the shorter runs.",
        )
        return [run[:end] for run, end in zip(runs, ends, strict=True)]
    return runs


def without_padding(runs: list[FileRun], options: ReadOptions, log: ReadingLog) -> list[FileRun]:
    """Cut off padding where it is plain to see, and warn where it is only likely."""
    alike = len(runs) > 1 and len({len(run.values) for run in runs}) == 1
    source = some(list(dict.fromkeys(run.source.partition("[")[0] for run in runs)), 2)
    if runs[0].values.dtype.kind == "U":
        return runs
    if not runs[0].is_states:
        # One frame of zeros could be data, and so could more where the values are whole.
        ends = [unpadded_length(run.values, 0) for run in runs] if alike else []
        tails = [len(runs[0].values) - end for end in ends]
        if max(tails, default=0) > 1 and np.any(runs[0].values[:SHORT_RUN] % 1):
            log.warn(
                source, "padded_with_zeros", f"cut off {sum(tails):,} frames of zeros, as padding."
            )
            return _cut(runs, ends)
        return runs
    if options.core_sets:
        runs = _without_unassigned_ends(runs, alike, source, log)
    if alike and (finding := padded_with_a_state([run.values for run in runs])):
        log.doubt(source, "padded_with_a_state", finding, REMEDY)
    return runs


def _without_unassigned_ends(
    runs: list[FileRun], alike: bool, source: str, log: ReadingLog
) -> list[FileRun]:
    """--core-sets would count a run's padding as time spent in its last state."""
    ends = [unpadded_length(run.values, -1) for run in runs]
    tails = [len(run.values) - end for run, end in zip(runs, ends, strict=True)]
    longest = stay_lengths([run.values for run in runs], ends, -1).max(initial=0)
    total = f"{sum(tails):,} frames marked -1 at the ends of runs"
    if max(tails) > PADDING_RATIO * longest and (alike or max(tails) > SHORT_RUN):
        log.warn(
            source,
            "padded_with_unassigned",
            f"cut off {total} as padding, since no stay between states comes near their length.",
        )
        return _cut(runs, ends)
    if alike and max(tails) > longest:
        log.doubt(source, "unassigned_ends", f"{total} were given the last state visited", REMEDY)
    return runs


def _cut(runs: list[FileRun], ends: list[int]) -> list[FileRun]:
    kept = [run.part(run.source, slice(end)) for run, end in zip(runs, ends, strict=True) if end]
    return kept or runs
