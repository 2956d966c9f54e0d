"""What each basin or state is: the features that tell it apart, and its structures."""

from dataclasses import dataclass, field, replace
from typing import Any

from msm_memory.analysis.kinetics.distinguishing import Contrast, Features, distinguishing_features
from msm_memory.report.groups import Groups
from msm_memory.report.representatives import (
    STRUCTURES,
    Structures,
    drawn_frames,
    is_molecular,
    structures_of,
    typical_first,
)
from msm_memory.results.render.page import Page, Part, Table, Text, always
from msm_memory.results.render.records import CsvTables, as_csv
from msm_memory.support.arrays import Ints
from msm_memory.support.errors import InputError, warn
from msm_memory.support.notes import Note
from msm_memory.support.wrapping import clip

FEATURES_FILE = "distinguishing_features.csv"
LONGEST_NAME = 60

NO_STRUCTURES = Note("no_structures", "No structures were written: {reason}.")
DRAWN = Note(
    "structures_drawn",
    "structures/{noun}_N.pdb holds up to {n} structures of {noun} N, drawn by their weights, made "
    "whole and superposed. structures/{noun}_frames.csv gives the file and frame of each.",
)
TYPICAL = "The first is the most typical: it is nearest to the mean of the likeliest state."


@dataclass
class Portraits:
    """A section of the report, and the files that go with it."""

    title: str = ""
    parts: list[Part] = field(default_factory=list)
    tables: CsvTables = field(default_factory=dict)
    pdb_files: dict[str, str] = field(default_factory=dict)

    @property
    def files(self) -> dict[str, str]:
        return {name: as_csv(rows) for name, rows in self.tables.items()} | self.pdb_files

    def added_to(self, page: Page) -> Page:
        blocks = [always(part, self.title) for part in self.parts]
        return replace(page, blocks=[*page.blocks, *blocks])

    def add_structures(
        self, frames: dict[str, Ints], runs: Any, top: Any, superposed: bool
    ) -> dict[str, Structures]:
        """``frames`` has the frames for each file. A lost MD file costs only the structures."""
        try:
            found = structures_of(list(frames.values()), runs, top, superposed)
        except InputError as error:
            warn([note := NO_STRUCTURES.of(reason=str(error))])
            self.parts.append(Text([str(note)]))
            return {}
        self.pdb_files |= {name: own.pdb for name, own in zip(frames, found, strict=True)}
        return dict(zip(frames, found, strict=True))


def by_features(groups: Groups, features: Features) -> Portraits:
    noun = groups.noun
    found = distinguishing_features(features, groups.numbers, groups.weights)
    # The last group can be that of all the states that are not described.
    pairs = [(label, c) for label, own in zip(groups.labels, found, strict=False) for c in own]
    rows = [
        [clip(f"{noun} {label}", LONGEST_NAME), clip(c.name, LONGEST_NAME), *_cells(c)]
        for label, c in pairs
    ]
    table = Table(
        f"The features that tell each {noun} from the others",
        ["", "feature", "in it", "elsewhere", "overlap"],
        rows,
        "Means and standard deviations at equilibrium, circular for angles. Distances from MD "
        "files are in nm. The overlap of the two histograms is 0% if that feature alone tells the "
        f"{noun} apart, and 100% if it tells nothing.",
        ragged=True,
    )
    tables = {FEATURES_FILE: [{noun: label} | _record(c) for label, c in pairs]} if pairs else {}
    return Portraits(f"What each {noun} is", [table, Text(list(map(str, groups.notes)))], tables)


def with_structures(
    groups: Groups, features: Features, runs: Any, top: Any, seed: int, digits: Ints | None = None
) -> Portraits:
    """``runs`` are the features as they were given. Only those from MD files have structures.

    With ``digits``, the state of each frame, a group's most typical structure comes first.
    """
    portraits, noun = by_features(groups, features), groups.noun
    if not is_molecular(runs):
        return portraits
    # A name of the user's own could be no name for a file, or that of one in another folder.
    are_numbers = all(isinstance(label, int) and label >= 0 for label in groups.labels)
    numbers = groups.labels if are_numbers else range(len(groups.labels))
    labels = dict(
        zip((f"structures/{noun}_{k:d}.pdb" for k in numbers), groups.labels, strict=True)
    )
    drawn = drawn_frames(groups, seed)
    drawn = drawn if digits is None else typical_first(drawn, groups, digits, features)
    frames = dict(zip(labels, drawn, strict=True))
    if found := portraits.add_structures(frames, runs, top, superposed=True):
        portraits.tables[f"structures/{noun}_frames.csv"] = [
            {noun: labels[name], "pdb": name, "model": k} | model._asdict()
            for name, own in found.items()
            for k, model in enumerate(own.models, 1)
        ]
        order = [] if are_numbers else ["N counts them from 0, in the order of the table."]
        order += [] if digits is None else [TYPICAL]
        portraits.parts.append(Text([str(DRAWN.of(noun=noun, n=STRUCTURES)), *order]))
    return portraits


def _cells(contrast: Contrast) -> list[str]:
    return [str(contrast.inside), str(contrast.outside), f"{contrast.overlap:.0%}"]


def _record(contrast: Contrast) -> dict[str, Any]:
    return {
        "feature": contrast.name,
        "unit": "degrees" if contrast.inside.is_angle else "",
        "mean": float(contrast.inside.mean),
        "deviation": float(contrast.inside.deviation),
        "mean_elsewhere": float(contrast.outside.mean),
        "deviation_elsewhere": float(contrast.outside.deviation),
        "overlap": float(contrast.overlap),
    }
