"""Telling which features are angles, and in which unit, column by column."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msm_memory.counting.patterns import WRAP_SHARE
from msm_memory.counting.runs import Runs
from msm_memory.inputs.names import find_columns
from msm_memory.inputs.outliers import fences, usual_ranges
from msm_memory.inputs.runs import ANGLE_MODES, FileRun, ReadingLog, ReadOptions
from msm_memory.support.errors import InputError, some

# Thermal motion spreads a torsion over tens of degrees, and none rests near 0. Values that stay
# below this beside angles in degrees are distances in angstroms or the like.
SMALLEST_TORSION_DEGREES = 30.0

# One turn, with room for rounding. An angle that is larger must be in degrees.
LARGEST_RADIANS = 2.01 * np.pi

TURN = {"deg": 360.0, "rad": 2 * np.pi}
EVERY_FILE = "all files"


def _words(*words: str) -> re.Pattern[str]:
    return re.compile(rf"(^|[^a-z])({'|'.join(words)})([^a-z]|$)", re.IGNORECASE)


_TORSION = _words(
    *("phi", "psi", "chi", "omega", "dihedral", "torsion", "dih", "dihed", "tors", "chip"),
    "[\N{GREEK SMALL LETTER PHI}\N{GREEK SMALL LETTER PSI}\N{GREEK SMALL LETTER CHI}]",
)
# These name angles, but other things too.
_ANGLE = _words("ang", "angle", "theta", "alpha", "beta", "gamma", "delta", "epsilon", "zeta")
_NO_ANGLE = _words(
    *("dis", "dist", "distances?", "length", "e2e", "ree", "rmsd", "rg", "rgyr", "rog", "gyration"),
    *("radius", "sasa", "area", "contacts?", "coordination", "hbonds?", "energy", "t?ica?", "pca?"),
)
# These stand for distances and contacts, unless the values say otherwise.
_LETTER = _words("d", "r", "q")
_TRIGONOMETRIC = re.compile("sin|cos", re.IGNORECASE)


class AngleGuess(NamedTuple):
    period: float  # 0 for a plain number
    reason: str
    sure: bool = True


class _Span(NamedTuple):
    """A feature's range, its largest step between frames, and whether it is whole numbers."""

    low: float
    high: float
    jump: float
    whole: bool

    @property
    def size(self) -> float:
        return max(-self.low, self.high)

    def fits(self, period: float, start: float) -> bool:
        slack = 2e-3 * period  # for angles printed with few digits
        return self.low >= start - slack and self.high <= start + period + slack


def guess_periods(runs: Sequence[np.ndarray], names: Sequence[str]) -> np.ndarray:
    """For each feature 2 pi or 360 if it seems to be an angle, and else 0."""
    return np.array([guess.period for guess in _guesses(runs, names, None)])


def is_torsion_name(name: str) -> bool:
    return bool(_TORSION.search(name)) and not _TRIGONOMETRIC.search(name)


def wrapping_turn(values: np.ndarray) -> float:
    """The period around which one column of numbers wraps, or 0."""
    turn = _wrap(_whole_spans([values[:, None]])[0])
    return turn[0] if turn else 0.0


def _spans(runs: Sequence[np.ndarray]) -> list[_Span]:
    """Outliers are left out of a feature's span if they alone make it too large for its unit."""
    filled = [run for run in runs if len(run)]
    spans, limits = _whole_spans(filled), [LARGEST_RADIANS, 1.01 * TURN["deg"]]
    if all(span.size <= LARGEST_RADIANS for span in spans):
        return spans
    low, high = fences(usual_ranges(filled))
    for k, span in enumerate(spans):
        if span.low < low[k] or span.high > high[k]:
            inside = [run[(run[:, k] >= low[k]) & (run[:, k] <= high[k]), k] for run in filled]
            usual = _whole_spans([values[:, None] for values in inside if len(values)])[0]
            if np.searchsorted(limits, usual.size) < np.searchsorted(limits, span.size):
                spans[k] = usual
    return spans


def _whole_spans(filled: Sequence[np.ndarray]) -> list[_Span]:
    low = np.min([run.min(axis=0) for run in filled], axis=0)
    high = np.max([run.max(axis=0) for run in filled], axis=0)
    jump = np.max([np.abs(np.diff(run, axis=0)).max(axis=0, initial=0) for run in filled], axis=0)
    sample = np.concatenate([run[:: max(1, len(run) // 100)] for run in filled[:100]])
    whole = np.all(sample == np.round(sample), axis=0)
    return [
        _Span(*row) for row in zip(*(x.tolist() for x in (low, high, jump, whole)), strict=True)
    ]


def _wrap(span: _Span) -> tuple[float, float] | None:
    """The period and the start of a turn that the values fill and jump across."""
    for period in (360.0,) if span.whole else (2 * np.pi, 360.0):
        for start in (-period / 2, 0.0):
            if span.fits(period, start) and span.jump > WRAP_SHARE * period:
                return period, start
    return None


def _guesses(
    runs: Sequence[np.ndarray], names: Sequence[str], stated: np.ndarray | None
) -> list[AngleGuess]:
    spans = _spans(runs)
    names = list(names) or [""] * len(spans)
    torsions = [is_torsion_name(name) for name in names]
    plain = [
        bool(_NO_ANGLE.search(name) or (_TORSION.search(name) and _TRIGONOMETRIC.search(name)))
        and not (torsion or _ANGLE.search(name))
        for name, torsion in zip(names, torsions, strict=True)
    ]
    wraps = [
        None if plain[k] or (stated is not None and stated[k] == 0) else _wrap(span)
        for k, span in enumerate(spans)
    ]
    turns = sorted({wrap for wrap in wraps if wrap})
    degrees = any(
        t and span.size > LARGEST_RADIANS for t, span in zip(torsions, spans, strict=True)
    )
    found = []
    for k, span in enumerate(spans):
        if plain[k]:
            found.append(AngleGuess(0.0, "its name"))
        elif wrap := wraps[k]:
            found.append(AngleGuess(wrap[0], "it fills one turn and wraps around"))
        elif torsions[k]:
            found.append(_named_torsion(span, turns, degrees))
        elif _LETTER.search(names[k]) and span.low >= 0 and not _ANGLE.search(names[k]):
            found.append(AngleGuess(0.0, "its name"))
        else:
            named = bool(_ANGLE.search(names[k]))
            guess = _beside_angles(span, turns, named)
            # Where torsions go by their names, one that does not is suspect.
            suspect = guess.period > 0 and any(torsions) and not named
            found.append(guess._replace(sure=False) if suspect else guess)
    return found


def _named_torsion(span: _Span, turns: list[tuple[float, float]], degrees: bool) -> AngleGuess:
    if span.size > LARGEST_RADIANS:
        # An unwrapped angle in radians also leaves the turn, but not by much.
        return AngleGuess(360.0, "its name and its size", span.size > SMALLEST_TORSION_DEGREES)
    periods = {period for period, _ in turns}
    if 2 * np.pi not in periods and (degrees or periods):
        return AngleGuess(360.0, "its name, and the unit of the other angles", sure=False)
    return AngleGuess(2 * np.pi, "its name and its size")


def _beside_angles(span: _Span, turns: list[tuple[float, float]], named: bool) -> AngleGuess:
    """A column that does not wrap may be an angle like one that does, if it fits the same turn."""
    period = next((period for period, start in turns if span.fits(period, start)), None)
    if period is None:
        return AngleGuess(0.0, "nothing marks it as an angle")
    if named:
        return AngleGuess(period, "its name, and it fits in the turn of the other angles")
    if period == 360 and span.size < SMALLEST_TORSION_DEGREES:
        return AngleGuess(0.0, "it is too small for degrees, like the other angles", sure=False)
    if span.whole and period != 360:
        return AngleGuess(0.0, "whole numbers are no radians")
    # Distances are never negative, and seldom as large as half a turn in degrees.
    sure = span.low < 0 or span.high > 180
    return AngleGuess(period, "it fits in the turn of the other angles", sure)


def to_radians(result: Runs, read: list[FileRun], options: ReadOptions, log: ReadingLog) -> None:
    """Decide which features of ``result`` are angles, and bring those to radians."""
    stated = _stated_periods(read)
    decided = _decide(result, read[0], stated, options, log)
    periods = stated.copy()
    groups: dict[AngleGuess, list[str]] = {}
    for k, guess in decided.items():
        periods[k] = guess.period
        groups.setdefault(guess, []).append(result.names[k])
    for k in np.flatnonzero(stated > 0).tolist():
        if k not in decided and read[0].numbers:
            stating = AngleGuess(stated[k], "the file states its period or unit")
            groups.setdefault(stating, []).append(result.names[k])
    for guess, names in groups.items():
        log.role(EVERY_FILE, some(names, 3), _described(guess.period), guess.reason)
        if not guess.sure:
            log.doubt(
                read[0].source,
                "unproven_angles",
                f"took {some(names)} for {_described(guess.period)}, unproven ({guess.reason})",
                "name the angles with --angles, or give --angles deg, rad or none",
            )
    if options.angles != "none":
        for period in np.unique(periods[list(decided)]):
            names = [name for name, p in zip(result.names, periods, strict=True) if p == period]
            log.decide(
                "",
                "angles" if period else "plain_numbers",
                f"Took {some(names)} for {_described(period)}; --angles overrides this.",
            )
    result.angles = periods > 0
    scale = 2 * np.pi / np.where(result.angles, periods, 2 * np.pi)
    if np.any(scale != 1):
        result[:] = [run * scale for run in result]


def _described(period: float) -> str:
    known = {0.0: "plain numbers", 360.0: "angles in degrees", 2 * np.pi: "angles in radians"}
    return known.get(period, f"periodic numbers with the period {period:g}")


def _stated_periods(read: list[FileRun]) -> np.ndarray:
    """What any file states holds for all, so they must agree."""
    periods = np.full(len(read[0].names), np.nan)
    for run in read:
        assert run.periods is not None
        if (clash := np.abs(run.periods - periods) > 1e-3 * periods).any():
            k = int(np.argmax(clash))
            raise InputError(
                f"{run.source} has {_described(run.periods[k])} in {run.names[k]}, but an earlier "
                f"file has {_described(periods[k])}; bring the files to one unit"
            )
        periods = np.where(np.isnan(periods), run.periods, periods)
    return periods


def _decide(
    result: Runs, first: FileRun, stated: np.ndarray, options: ReadOptions, log: ReadingLog
) -> dict[int, AngleGuess]:
    """The features whose period does not come from the file."""
    given, unknown = "given with --angles", np.flatnonzero(np.isnan(stated)).tolist()
    if options.angles == "none":
        return dict.fromkeys(range(len(stated)), AngleGuess(0.0, given))
    if options.angles == "auto":
        guesses = _guesses(result, result.names, stated) if unknown else []
        return {k: guesses[k] for k in unknown}
    if options.angles in ANGLE_MODES:
        period = TURN[str(options.angles)]
        others = [first.names[k] for k in np.flatnonzero(np.abs(stated - period) > 1e-3)]
        if others and first.numbers:
            log.doubt(
                first.source,
                "stated_angles_kept",
                f"--angles {options.angles} leaves {some(others)} as the file states them",
                f"to overrule the file, name them, as in --angles '{others[0]}:{options.angles}'",
            )
        return dict.fromkeys(unknown, AngleGuess(period, given))
    decided = dict.fromkeys(range(len(stated)), AngleGuess(0.0, "not named with --angles"))
    spans, numbers = _spans(result), first.numbers or range(1, len(stated) + 1)
    for word in options.angles:
        name, _, unit = word.rpartition(":") if word.endswith((":deg", ":rad")) else (word, "", "")
        try:
            places = find_columns([name], result.names, numbers, first.source)
        except InputError as error:
            raise InputError(f"--angles takes deg, rad, none or features, but {error}") from None
        for k in places:
            by_size = TURN["deg" if spans[k].size > LARGEST_RADIANS else "rad"]
            period = TURN[unit] if unit else stated[k] if stated[k] > 0 else by_size
            decided[k] = AngleGuess(period, given)
    return decided
