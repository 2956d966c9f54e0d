"""The list of runs that readers return, with its history and its summary."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from msm_memory.counting.changes import UNKNOWN_SOURCE, Known, files_of, trace
from msm_memory.support.constants import STATES_MADE
from msm_memory.support.errors import plural, printable, some, warn
from msm_memory.support.exports import public
from msm_memory.support.notes import Note
from msm_memory.support.units import Clock
from msm_memory.support.wrapping import wrap


class Residue(NamedTuple):
    """``place`` is its index in the topology. Amino acids and nucleotides are of a polymer."""

    place: int
    name: str
    number: int
    is_polymer: bool


# The place of each residue of one feature, with the name of its atom or torsion there.
Site = tuple[tuple[int, str], ...]


class Sites(NamedTuple):
    """Where the features lie in a molecule, which lets those of two topologies be matched.

    ``of_feature`` goes by the features' names. ``residues`` holds every amino acid and nucleotide,
    and any other residue that a feature lies in.
    """

    residues: list[Residue]
    of_feature: dict[str, Site]


@dataclass(frozen=True, eq=False)
class Origin:
    """Where the frames of a run are in MD files: for each a place in ``files``, and its index."""

    files: tuple[str, ...]
    places: np.ndarray  # shape (frames, 2)
    box: str = "auto"  # the setting with which they were read
    sites: Sites | None = None

    def __getitem__(self, rows: slice | np.ndarray) -> "Origin":
        return Origin(self.files, self.places[rows], self.box, self.sites)

    def locate(self, frame: int) -> tuple[str, int]:
        file, index = self.places[frame].tolist()
        return self.files[file], index


T = TypeVar("T")


class _Current(Generic[T]):
    """An attribute of ``Runs`` that is brought up to date with the list before it is used.

    Not at each change: a loop or a swap passes through states that mean nothing.
    """

    def __init__(self, default: Any = None) -> None:
        self.default = default  # for older pickles that lack the attribute

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, runs: "Runs | None", owner: type) -> T:
        if runs is not None:
            runs._update()
        return (vars(runs) if runs is not None else {}).get(self.name, self.default)

    def __set__(self, runs: "Runs", value: T) -> None:
        runs._update()
        if self.name == "dt":
            runs._check_new_step(value)
        vars(runs)[self.name] = value

    def __delete__(self, runs: "Runs") -> None:
        del vars(runs)[self.name]


def _noticed(method: Callable[..., Any]) -> Any:
    """A method of ``list`` that first notes what is known, and of ``Runs`` that it is given."""

    @wraps(method)
    def change(self: "Runs", /, *args: Any, **keywords: Any) -> Any:
        state = vars(self)
        if state.get("files") or state.get("dt"):  # else it is being built, or nothing is known
            others = [item for item in args if isinstance(item, Runs) and item is not self]
            if "_before" not in state:
                state["_before"], state["_others"] = self._known(), []
            state["_before"] += [known for other in others for known in other._known()]
            state["_others"] += others
        return method(self, *args, **keywords)

    return change


@public
class Runs(list[np.ndarray]):
    """A list with one array for each run, and what is known about them.

    It can be changed in place. Slicing, deleting or reordering runs, or adding other ``Runs``,
    updates ``dt``, ``sources``, ``files`` and the map to the files' frames. What cannot be known of
    a new array is forgotten, with a warning.

    Parameters
    ----------
    arrays : iterable of ndarray, optional
        The runs. Usually ``read_trajectories`` makes the list.

    Attributes
    ----------
    kind : str
        "states", each run of shape (frames,), or "features", of shape (frames, features).
    names : list of str
        The features' names.
    angles : ndarray of bool
        Which features are angles. These are in radians.
    dt : float or None
        Picoseconds between the frames kept, or None if the files do not say.
    sources : list of str
        Where each run came from.
    decisions, warnings : list of str
        What was inferred, and what was dropped, split or is doubtful.
    files : list of dict
        The name, size and, up to 256 MB, SHA-256 of each file.
    roles : list of dict
        What each file, column or axis was taken for: ``source``, ``part``, ``role`` and ``reason``.
    box_volume : float or None
        The mean volume of the periodic box in nm^3, or None unless all files give one.
    partner_molecules : int or None
        How many molecules ``partner`` selects, or None without one or if the files differ in it.

    Examples
    --------
    >>> from msm_memory import read_trajectories
    >>> runs = read_trajectories("data/ala2/run0.xtc", "data/ala2/topology.pdb")
    >>> runs.names, runs[0].shape
    (['phi ALA2', 'psi ALA2'], (12500, 2))
    """

    dt: _Current[float | None] = _Current()
    sources: _Current[list[str]] = _Current()
    origins: _Current[list[Origin | None]] = _Current()
    decisions: _Current[list[str]] = _Current()
    warnings: _Current[list[str]] = _Current()
    # The code of each decision and warning of ours. Those that users append have none.
    codes: _Current[dict[str, str]] = _Current()
    files: _Current[list[dict[str, Any]]] = _Current()
    roles: _Current[Sequence[dict[str, str]]] = _Current(())
    box_volume: _Current[float | None] = _Current()
    partner_molecules: _Current[int | None] = _Current()

    # For the package's own use: the frames, after the stride, that were skipped in each run.
    skipped = 0

    __setitem__, __delitem__ = _noticed(list.__setitem__), _noticed(list.__delitem__)
    __iadd__, __imul__ = _noticed(list.__iadd__), _noticed(list.__imul__)
    append, extend, insert = _noticed(list.append), _noticed(list.extend), _noticed(list.insert)
    pop, remove, clear = _noticed(list.pop), _noticed(list.remove), _noticed(list.clear)
    sort, reverse = _noticed(list.sort), _noticed(list.reverse)

    def __init__(self, arrays: Iterable[np.ndarray] = ()) -> None:
        super().__init__(arrays)
        self.kind = "states"
        self.names: list[str] = []
        self.angles: np.ndarray = np.zeros(0, dtype=bool)
        self.dt = None
        self.sources, self.origins, self.files = [], [], []
        self.decisions, self.warnings, self.codes = [], [], {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Origins are pickled as plain data, so that their class is free to move."""
        origins = [o and (o.files, o.places, o.box) for o in self.origins]
        sites = next((origin.sites for origin in self.origins if origin), None)
        plain = ([(*r,) for r in sites.residues], sites.of_feature) if sites else None
        return type(self), (list(self),), vars(self) | {"origins": origins, "sites": plain}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        plain = state.pop("sites", None)
        sites = plain and Sites(list(map(Residue._make, plain[0])), plain[1])
        origins = [o and replace(Origin(*o), sites=sites) for o in state.get("origins", [])]
        vars(self).update(state, origins=origins, codes=state.get("codes", {}))

    def _known(self) -> list[Known]:
        """Lists of sources and origins that users have changed themselves may not fit."""
        n = len(self)
        sources = self.sources if len(self.sources) == n else [UNKNOWN_SOURCE] * n
        origins = self.origins if len(self.origins) == n else [None] * n
        steps = vars(self).get("_steps") or [(self.dt, 1)] * n
        rows = zip(self, sources, origins, steps, strict=True)
        return [Known(run, source, origin, *step) for run, source, origin, step in rows]

    def _update(self) -> None:
        if "_before" in vars(self):
            _follow_changes(self, vars(self).pop("_before"), vars(self).pop("_others"))

    def _check_new_step(self, dt: Any) -> None:
        """A time step that is set holds for all runs. It should not apply a stride again."""
        if vars(self).pop("_steps", None) and dt is not None:
            self.warnings = [t for t in self.warnings if self.codes.get(t) != STEP_FORGOTTEN.code]
        if (factor := vars(self).pop("_strided", None)) and self.dt and dt == self.dt * factor:
            warn([STRIDED_TWICE.of(now=self.dt, given=dt)])

    def summary(self, warnings: bool = True) -> str:
        """The runs, frames, time step and roles, as ``msm-memory inspect`` prints them.

        Parameters
        ----------
        warnings : bool, default True
            Whether to list the warnings too.

        Returns
        -------
        str

        Examples
        --------
        >>> from msm_memory import read_trajectories
        >>> print(read_trajectories("data/ala2/run0.xtc", "data/ala2/topology.pdb").summary())
        12,500 frames of features in 1 run
        Time step:  2 ps, and 25 ns in all
        ...
        """
        return as_overview(self, warnings)

    def to_dict(self) -> dict[str, Any]:
        """The same as plain data, without the frames themselves.

        Returns
        -------
        dict
            The attributes, and ``n_runs``, ``n_frames``, ``lengths`` and ``states``.
        """
        return as_record(self)


CHANGED = Note("changed_in_place", "The runs were changed after reading, to {frames} in {runs}.")
STEP_FORGOTTEN = Note(
    "changed_time_step",
    "After changes to the runs, they are not known to have one time step, so times are in frames; "
    "set dt if they have one.",
)
UNEQUAL_STRIDES = Note(
    STEP_FORGOTTEN.code,
    "After changes to the runs, their frames are not equally far apart in time, which looks like "
    "memory; bring them to one time step.",
)
SOURCE_FORGOTTEN = Note(
    "changed_sources",
    "After changes to the runs, the frames of {runs} cannot be traced to the files, so no "
    "structures are taken from there.",
)
BOX_FORGOTTEN = Note(
    "changed_box", "After changes to the list of files, the mean volume of the box is unknown."
)
STRIDED_TWICE = Note(
    "strided_twice",
    "dt had already followed the stride, to {now:g} ps. It is now set to {given:g} ps; check that "
    "the stride is not counted twice.",
)
# Steps that differ by less are one step: no timescale is known to 1%.
SAME_STEP = 0.01
# Warnings that are made anew after each change, or that a change may have cured.
_OUTDATED = {CHANGED.code, STEP_FORGOTTEN.code, SOURCE_FORGOTTEN.code}
_OUTDATED |= {"repeated_states", "repeated_features", "repeated_file"}


def accept_changes(runs: Runs) -> None:
    """For the package's own changes, which keep the attributes right themselves."""
    vars(runs).pop("_before", None)
    vars(runs).pop("_others", None)


def _follow_changes(runs: Runs, before: list[Known], others: list[Runs]) -> None:
    """Every attribute gets a new list, as states share theirs with the features."""
    now, parts = trace(runs, before), [runs, *others]
    runs.codes = {text: code for part in parts for text, code in part.codes.items()}
    for name in ("decisions", "warnings"):
        texts = dict.fromkeys(text for part in parts for text in getattr(part, name))
        setattr(runs, name, [text for text in texts if runs.codes.get(text) not in _OUTDATED])
    runs.sources, runs.origins = [k.source for k in now], [k.origin for k in now]
    notes = [*_follow_files(runs, before, others), *_follow_step(runs, now)]
    if lost := [k for k, known in enumerate(now) if known.source == UNKNOWN_SOURCE]:
        named = f"run{'s' * (len(lost) > 1)} {some(lost)}"
        notes += [SOURCE_FORGOTTEN.of(runs=named)] if runs.files else []
    change = CHANGED.of(frames=plural(sum(map(len, runs)), "frame"), runs=plural(len(runs), "run"))
    runs.decisions.append(str(change))
    runs.warnings += map(str, notes)
    runs.codes |= {str(note): note.code for note in (change, *notes)}
    warn(notes)


def _follow_step(runs: Runs, now: list[Known]) -> list[Note]:
    timed, former = [known for known in now if len(known.array) > 1], runs.dt
    steps = [known.dt * known.step for known in timed if known.dt]
    if not timed:
        return []
    if len(steps) == len(timed) and max(steps) <= (1 + SAME_STEP) * min(steps):
        vars(runs).pop("_strided", None)
        runs.dt = steps[0]
        if timed[0].step > 1:
            vars(runs)["_strided"] = timed[0].step
        if runs.dt != former:
            runs.decisions = [t for t in runs.decisions if runs.codes.get(t) != "time_step"]
        return []
    runs.dt = None
    vars(runs)["_steps"] = [(known.dt, known.step) for known in now]  # for further changes
    if len(steps) == len(timed) or (not steps and len({known.step for known in timed}) > 1):
        return [UNEQUAL_STRIDES]
    return [STEP_FORGOTTEN] if steps or former else []


def _follow_files(runs: Runs, before: list[Known], others: list[Runs]) -> list[Note]:
    """Leave out the files of deleted runs, unless an array that cannot be traced may be theirs."""
    files = {file["name"]: file for part in (runs, *others) for file in part.files}
    gone = set[str]()
    if UNKNOWN_SOURCE not in runs.sources:
        had = [known.source for known in before]
        had += [name for known in before if known.origin for name in known.origin.files]
        has = [*runs.sources, *(name for o in runs.origins if o for name in o.files)]
        gone = files_of(had, set(files)) - files_of(has, set(files))
    runs.files = [file for name, file in files.items() if name not in gone]
    roles = [role for part in (runs, *others) for role in part.roles]
    lost = gone | {f"{name} (joined)" for name in gone}
    runs.roles = [role for role in roles if role["source"].partition("[")[0] not in lost]
    if any(other.partner_molecules != runs.partner_molecules for other in others):
        runs.partner_molecules = None
    if runs.box_volume and (gone or any(o.box_volume != runs.box_volume for o in others)):
        runs.box_volume = None
        return [BOX_FORGOTTEN] if runs.partner_molecules else []
    return []


def as_states(
    features: Runs,
    states: Iterable[np.ndarray],
    how: str,
    notes: Sequence[str] = (),
    code: str = STATES_MADE,
) -> Runs:
    """The states made from some features, with the same history and one more decision."""
    result = Runs(states)
    same_frames = list(map(len, result)) == list(map(len, features))
    result.origins = features.origins if same_frames else []
    result.dt, result.sources, result.files = features.dt, features.sources, features.files
    result.roles = features.roles
    result.box_volume, result.partner_molecules = features.box_volume, features.partner_molecules
    result.decisions, result.warnings = [*features.decisions, how], [*features.warnings, *notes]
    result.codes = features.codes | {how: code}
    return result


def name_run(number: int, sources: Sequence[str]) -> str:
    """A run's source, with its place in the list if there is none or others have the same."""
    if not sources:
        return f"run {number}"
    source = sources[number]
    return source if sources.count(source) == 1 else f"{source} (run {number})"


def warning_notes(runs: Runs) -> list[Note]:
    """The warnings, each with its code if it has one."""
    return [
        Note.verbatim(text, runs.codes[text]) if text in runs.codes else Note.verbatim(text)
        for text in runs.warnings
    ]


# The codes of decisions that a short screen shows first, as they leave out some of a file.
LEAVING_DATA_OUT = ("skipped_start", CHANGED.code, "unused_columns", "empty_rows")


def key_decisions(runs: Runs) -> list[str]:
    """One decision of each kind, gravest first.

    Those that leave data out lead, then how the states were made, then what a caller appended.
    """
    kinds: dict[tuple[int, str], list[str]] = {}
    for text in dict.fromkeys(runs.decisions):
        code = runs.codes.get(text)
        rank = 0 if code in LEAVING_DATA_OUT else {STATES_MADE: 1, None: 2}.get(code, 3)
        kinds.setdefault((rank, code or text), []).append(text)
    ranked = (kinds[kind] for kind in sorted(kinds, key=lambda kind: kind[0]))
    return [first + (f" ({len(rest)} more like it.)" if rest else "") for first, *rest in ranked]


LISTED_SOURCES = 10  # with more runs, the summary gives only the range of their lengths


def as_record(runs: Runs) -> dict[str, Any]:
    return {
        "kind": runs.kind,
        "n_runs": len(runs),
        "n_frames": sum(map(len, runs)),
        "lengths": [len(run) for run in runs],
        "sources": list(runs.sources),
        "dt": runs.dt,
        "states": _states(runs) if runs.kind == "states" else None,
        "names": list(runs.names),
        "angles": runs.angles.tolist(),
        "roles": list(runs.roles),
        "files": runs.files,
        "decisions": list(runs.decisions),
        "warnings": list(runs.warnings),
    }


def as_overview(runs: Runs, warnings: bool) -> str:
    blocks = [_facts(runs), _lengths(runs), *_roles(runs)]
    for title, items in (
        ("Input", runs.decisions),
        ("Warnings", runs.warnings if warnings else []),
    ):
        blocks.append([title, *(wrap(item, "  - ") for item in items)] if items else [])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _states(runs: Runs) -> list[Any]:
    return sorted({label for run in runs for label in np.unique(run).tolist()} - {-1})


def _facts(runs: Runs) -> list[str]:
    frames = sum(map(len, runs))
    facts = {"Time step": "unknown, so times are in frames; give --dt"}
    if runs.dt is not None:
        clock = Clock(runs.dt)
        facts["Time step"] = f"{clock.text(1)}, and {clock.time(frames)} in all"
    if runs.kind == "states":
        states = _states(runs)
        facts["States"] = f"{len(states):,} ({some(states, 12)})"
        if gaps := sum(np.count_nonzero(run == -1) for run in runs if run.dtype.kind == "i"):
            facts["Unassigned"] = plural(int(gaps), "frame")
    else:
        facts["Features"] = f"{len(runs.names):,} ({some(runs.names, 8)})"
        angles = [name for name, angle in zip(runs.names, runs.angles, strict=False) if angle]
        facts["Angles"] = "all" if len(angles) == len(runs.names) else some(angles, 8) or "none"
    lines = [wrap(text, f"{label}:".ljust(12)) for label, text in facts.items()]
    return [f"{plural(frames, 'frame')} of {runs.kind} in {plural(len(runs), 'run')}", *lines]


def _lengths(runs: Runs) -> list[str]:
    if len(runs) < 2:
        return []
    if len(runs) > LISTED_SOURCES or len(runs.sources) != len(runs):
        low, middle, high = np.quantile([len(run) for run in runs], [0, 0.5, 1], method="lower")
        return ["Runs", f"  {low:,} to {high:,} frames, with a median of {middle:,}"]
    rows = [[name, plural(len(run), "frame")] for name, run in zip(runs.sources, runs, strict=True)]
    return ["Runs", *_aligned(rows)]


def _roles(runs: Runs) -> list[list[str]]:
    """One table for all the sources that were read alike."""
    tables: dict[str, list[tuple[str, ...]]] = {}
    for role in runs.roles:
        tables.setdefault(role["source"], []).append((role["part"], role["role"], role["reason"]))
    alike: dict[tuple[tuple[str, ...], ...], list[str]] = {}
    for source, rows in tables.items():
        alike.setdefault(tuple(rows), []).append(source)
    return [
        [printable(f"Roles in {some(sources, 2)}"), *_aligned([list(row) for row in rows])]
        for rows, sources in alike.items()
    ]


def _aligned(rows: list[list[str]]) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
