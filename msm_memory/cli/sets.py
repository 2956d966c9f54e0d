"""What --from, --to and --basin take: states, basins, or ranges of features."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

import msm_memory as api
from msm_memory.support.constants import STATES_MADE
from msm_memory.support.errors import InputError, plural, some

SYNTAX = "give states (0,1), basins (basin:0,2) or a range of a feature in quotes ('d<0.5')"
# As the name in a range, the smallest feature of each frame, such as a ligand's closest contact.
SMALLEST = "min"
TURN = 2 * np.pi

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?: *(?:deg|rad))?"
_RANGE = re.compile(
    rf"(?:(?P<before>{_NUMBER}) *(?P<first>[<>]=?) *)?(?P<name>.+?)"
    rf" *(?P<second>[<>]=?) *(?P<after>{_NUMBER})"
)
# A word joins two conditions only after a limit, as the name of a feature can hold the same word.
_CONDITION_END = re.compile(rf"[<>]=? *{_NUMBER}$")
_TESTS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


@dataclass(frozen=True)
class FeatureRange:
    """Conditions like d<0.5 or -90deg<phi<0, joined by "and" and then by "or"."""

    flag: str
    text: str

    @property
    def name(self) -> str:
        """In brackets, as the names of features can hold "to"."""
        return f"({self.text})"

    def __call__(self, runs: api.Runs) -> list[np.ndarray]:
        """Which frames of each run lie in the set."""
        alternatives = [_split(text, "and") for text in _split(self.text, "or")]
        mask = np.logical_or.reduce(
            [np.logical_and.reduce([self._meets(x, runs) for x in each]) for each in alternatives]
        )
        if not mask.any():
            conditions = [x for each in alternatives for x in each]
            empty = [x for x in conditions if not self._meets(x, runs).any()]
            hint = self._extent(empty[0], runs) if empty else '; "or" joins alternatives'
            raise InputError(
                f"{self.flag} is empty: no frame has {(empty or [self.text])[0]}{hint}"
            )
        return np.split(mask, np.cumsum([len(run) for run in runs])[:-1])

    def _parsed(self, condition: str) -> re.Match[str]:
        if not (parts := _RANGE.fullmatch(condition)):
            raise InputError(f"{self.flag}: {condition!r} is no range; write d<0.5 or 1<d<2")
        return parts

    def _meets(self, condition: str, runs: api.Runs) -> np.ndarray:
        parts = self._parsed(condition)
        values, is_angle = self._feature(parts["name"], runs)
        is_arc = bool(is_angle and parts["before"] and parts["first"][0] == parts["second"][0])
        after = self._limit(parts["after"], is_angle, is_arc)
        if not parts["before"]:
            return np.asarray(_TESTS[parts["second"]](values, after))
        before = self._limit(parts["before"], is_angle, is_arc)
        if is_arc:
            # An arc runs upwards from its lower limit, and can pass 180 degrees on the way.
            low, high = (before, after) if parts["first"][0] == "<" else (after, before)
            high += TURN * (high < low)
            values = values - TURN * np.floor((values - low) / TURN)
            before, after = (low, high) if parts["first"][0] == "<" else (high, low)
        inside = _TESTS[parts["first"]](before, values) & _TESTS[parts["second"]](values, after)
        return np.asarray(inside)

    def _extent(self, condition: str, runs: api.Runs) -> str:
        values, is_angle = self._feature(self._parsed(condition)["name"], runs)
        scale, unit = (180 / np.pi, "deg") if is_angle else (1.0, "")
        return (
            f"; it runs from {scale * values.min():.4g}{unit} to {scale * values.max():.4g}{unit}"
        )

    def _feature(self, name: str, runs: api.Runs) -> tuple[np.ndarray, bool]:
        """Its values in all runs, and whether it is an angle. Angles are from -pi to pi."""
        if name == SMALLEST and name not in runs.names and not runs.angles.all():
            return np.concatenate([run[:, ~runs.angles].min(axis=1) for run in runs]), False
        # A first word will do, as "psi" for "psi ALA2".
        names = runs.names if name in runs.names else [x.partition(" ")[0] for x in runs.names]
        if names.count(name) != 1:
            problem = "several features are" if name in names else "no feature is"
            raise InputError(
                f"{self.flag}: {problem} called {name!r}; the features are {some(runs.names, 8)}"
            )
        column = names.index(name)
        values = np.concatenate([run[:, column] for run in runs])
        if runs.angles[column]:
            return np.arctan2(np.sin(values), np.cos(values)), True
        return values, False

    def _limit(self, text: str, is_angle: bool, is_arc: bool) -> float:
        unit = text[-3:] if text.endswith(("deg", "rad")) else ""
        value = float(text.removesuffix(unit))
        if unit and not is_angle:
            raise InputError(
                f"{self.flag}: {text} is an angle, but that feature is not; see --angles"
            )
        value = np.radians(value) if unit == "deg" else value
        if is_angle and value and not unit:
            raise InputError(
                f"{self.flag}: give limits on angles with their unit, deg or rad, not as {text}"
            )
        if is_angle and abs(value) > (6.2832 if is_arc else 3.1416):
            raise InputError(
                f"{self.flag}: angles run from -180deg to 180deg, so {text} is no limit; for a "
                "range across 180deg, give both ends, as in 120deg<psi<220deg"
            )
        return float(value)


def _split(text: str, word: str) -> list[str]:
    """The conditions that the word joins."""
    parts: list[str] = []
    for piece in re.split(rf" {word} ", text, flags=re.IGNORECASE):
        if parts and not _CONDITION_END.search(parts[-1].strip()):
            parts[-1] += f" {word} {piece}"
        else:
            parts.append(piece)
    return [part.strip() for part in parts]


def read_set(
    flag: str, text: str, labels: list[Any], kind: str, names: Collection[str] = ()
) -> Any:
    """A list of labels or of basins, or a FeatureRange. The states' own labels are tried first.

    ``names`` are those of the basins that the user gave.
    """
    by_text = {str(label): label for label in labels}
    items = (
        [text] if text in by_text else [x if x in by_text else x.strip() for x in text.split(",")]
    )
    if all(item in by_text for item in items):
        return [by_text[item] for item in items]
    if not text.strip():
        raise InputError(f"{flag} is empty; {SYNTAX}")
    whole, is_marked = re.subn(r"^basin[: ] *", "", text.strip())
    words = [whole] if whole in names else re.split(r", *(?:basin[: ])?", whole)
    if all(word in names or (is_marked and word.isdecimal()) for word in words):
        # Of the two spellings, one that is no state's label.
        spellings = [(f"basin:{word}", f"basin {word}") for word in words]
        return [second if first in by_text else first for first, second in spellings]
    if is_range(text) and kind == "features":
        return FeatureRange(flag, text.strip())
    unknown = next(item for item in items if item not in by_text)
    hint = "a range needs features as the input" if is_range(text) else SYNTAX
    known = f", which are {some(labels)}" if labels else ""
    known += f", nor among the basins {some(names)}" if names else ""
    raise InputError(f"{flag}: {unknown!r} is not among the states{known}; {hint}")


def keep_apart(dtrajs: api.Runs, runs: api.Runs, ranges: list[FeatureRange]) -> None:
    """Divide each cluster that lies across the border of a range, in place.

    Clusters know nothing of the sets, and one that held frames of two would hide the passage
    between them. The largest part of a cluster keeps its number, and the others get new ones.
    """
    if not ranges:
        return
    states = np.concatenate(dtrajs).astype(np.int64)
    parts = states
    for each in ranges:
        parts = np.unique(2 * parts + np.concatenate(each(runs)), return_inverse=True)[1]
    _, examples, parts, sizes = np.unique(parts, True, True, True)
    numbers, by_size = states[examples], np.argsort(-sizes, kind="stable")
    is_new = numbers >= 0
    is_new[by_size[np.unique(numbers[by_size], return_index=True)[1]]] = False
    if is_new.any():
        divided, first = len(set(numbers[is_new].tolist())), states.max() + 1
        numbers[is_new] = first + np.arange(is_new.sum())
        ends = np.cumsum([len(run) for run in dtrajs])
        for run, own in zip(dtrajs, np.split(numbers[parts], ends[:-1]), strict=True):
            run[:] = own
        text = (
            f"We divided {plural(divided, 'cluster')} at the borders of the sets, to keep those "
            f"apart; the new states are numbered from {first}."
        )
        dtrajs.decisions, dtrajs.codes = (
            [*dtrajs.decisions, text],
            dtrajs.codes | {text: STATES_MADE},
        )


def is_range(text: str) -> bool:
    return "<" in text or ">" in text
