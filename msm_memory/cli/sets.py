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

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?: *(?:deg|rad))?"
_RANGE = re.compile(
    rf"(?:(?P<before>{_NUMBER}) *(?P<first>[<>]=?) *)?(?P<name>.+?)"
    rf" *(?P<second>[<>]=?) *(?P<after>{_NUMBER})"
)
_TESTS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


@dataclass(frozen=True)
class FeatureRange:
    """Conditions that "and" joins, each like d<0.5 or -90deg<phi<0."""

    flag: str
    text: str

    @property
    def name(self) -> str:
        """In brackets, as the names of features can hold "to"."""
        return f"({self.text})"

    def __call__(self, runs: api.Runs) -> list[np.ndarray]:
        """Which frames of each run meet them all."""
        masks = [self._meets(part.strip(), runs) for part in self.text.split(" and ")]
        mask = np.logical_and.reduce(masks)
        if not mask.any():
            raise InputError(f"{self.flag} is empty: no frame has {self.text}")
        return np.split(mask, np.cumsum([len(run) for run in runs])[:-1])

    def _meets(self, condition: str, runs: api.Runs) -> np.ndarray:
        if not (parts := _RANGE.fullmatch(condition)):
            raise InputError(f"{self.flag}: {condition!r} is no range; write d<0.5 or 1<d<2")
        values, is_angle = self._feature(parts["name"], runs)
        mask = _TESTS[parts["second"]](values, self._limit(parts["after"], is_angle))
        if parts["before"]:
            mask &= _TESTS[parts["first"]](self._limit(parts["before"], is_angle), values)
        if not mask.any():
            scale, unit = (180 / np.pi, "deg") if is_angle else (1.0, "")
            raise InputError(
                f"{self.flag} is empty: no frame has {condition}; it runs from "
                f"{scale * values.min():.4g}{unit} to {scale * values.max():.4g}{unit}"
            )
        return np.asarray(mask)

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

    def _limit(self, text: str, is_angle: bool) -> float:
        unit = text[-3:] if text.endswith(("deg", "rad")) else ""
        value = float(text.removesuffix(unit))
        if unit and not is_angle:
            raise InputError(
                f"{self.flag}: {text} is an angle, but that feature is not; see --angles"
            )
        value = np.radians(value) if unit == "deg" else value
        if is_angle and ((value and not unit) or abs(value) > 3.1416):
            raise InputError(
                f"{self.flag}: give limits on angles with their unit, from -180deg to 180deg or in "
                f"rad, not as {text}"
            )
        return float(value)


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
