"""What a table's columns mean: time, run, states, features or bias."""

import re
from dataclasses import dataclass

import numpy as np

from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions
from msm_memory.inputs.tables.text_files import TextTable
from msm_memory.support.errors import InputError, some
from msm_memory.support.units import UNITS

_UNIT = "|".join(UNITS)
_TIME = re.compile(rf"(?:time|t)(?:[\s_/]*[(\[]?\s*({_UNIT})\s*[)\]]?)?|time\b.*", re.IGNORECASE)
_INDEX = re.compile(r"|frames?|index|idx|steps?|unnamed: ?0", re.IGNORECASE)
_RUN = re.compile(r"(run|traj|trajectory|replica|walker)([\s_]?(id|index))?", re.IGNORECASE)
_STATE = re.compile(
    r"(micro|macro)?(state|cluster|label|dtraj|assignment)s?([\s_]?id)?", re.IGNORECASE
)
_BIAS = re.compile(r".*\.(r?bias|work|rct|force2)", re.IGNORECASE)
_RESIDUE = re.compile(r"[A-Za-z0-9]{2,5}-\d+")


@dataclass(eq=False)
class _Column:
    name: str
    values: np.ndarray
    named: bool

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind in "US"

    def matches(self, pattern: re.Pattern[str]) -> bool:
        return self.named and pattern.fullmatch(self.name) is not None


def interpret(table: TextTable, options: ReadOptions, log: ReadingLog) -> list[FileRun]:
    """The runs in a table."""
    if _is_rama(table) and not options.columns:
        return [_rama(table, log)]
    names = table.names or _names_from_comments(table) or []
    columns = [
        _Column(names[k] if k < len(names) else f"column {k + 1}", values, k < len(names))
        for k, values in enumerate(table.columns)
    ]
    chosen = [_pick(table, columns, name) for name in options.columns]
    rest = [column for column in columns if column not in chosen]
    clock = _clock(table, columns, rest, options)
    group = next((c for c in rest if c.matches(_RUN) and len(columns) > 1), None)
    bias = [column for column in rest if column.matches(_BIAS)]
    if any(column.name.lower().endswith("bias") for column in bias):
        log.warnings.append(
            f"{table.source} has a bias column, so its dynamics is biased: the timescales, "
            "stationary probabilities and verdict are not those of the unbiased system."
        )
    counters = [c for c in rest if c.matches(_INDEX) or c.matches(_TIME)] * (len(columns) > 1)
    data = chosen or [c for c in rest if c not in (clock, group, *bias, *counters)]
    if not chosen and options.kind != "features":
        data = [c for c in data if c.matches(_STATE)] or data
    run = _run(table, data, options)
    said = f"{'states' if run.is_states else 'features'} from {some([c.name for c in data])}"
    if clock is not None:
        run.times = _numbers(table, clock)
        run.unit = _time_unit(table, clock)
        said += f"; {'time' if run.unit else 'frame order'} from {clock.name or 'the index'}"
    said += f"; runs from {group.name}" if group else ""
    if unused := [c.name for c in columns if c not in (*data, clock, group) and c.name]:
        said += f"; not used: {some(unused)}"
    log.decisions.append(f"{table.source}: {said}.")
    return _split(table, run, group, log)


def whole_states(values: np.ndarray, table: TextTable) -> np.ndarray:
    """A column as states, or an error that points at the first value that is none."""
    if values.dtype.kind in "iub":
        return values
    if values.dtype.kind in "US":
        states, bad = values.astype(str), np.flatnonzero(values.astype(str) == "")
    else:
        with np.errstate(invalid="ignore"):
            states = values.astype(np.int64)
        bad = np.flatnonzero((states != values) | (np.abs(values) > 2**53))
    if len(bad):
        value = "a missing value" if str(values[bad[0]]) in ("", "nan") else values[bad[0]]
        raise InputError(
            f"{table.where(int(bad[0]))}: {value} is not a state; states are whole numbers or "
            "names, and -1 marks an unassigned frame. If these are features, give --kind features"
        )
    return states


def mostly_whole(values: np.ndarray) -> bool:
    """Whether numbers look like states, perhaps with a few that are damaged."""
    if values.dtype.kind != "f":
        return True
    sample = values.ravel()[:: max(1, values.size // 100_000)]
    return bool(2 * np.count_nonzero(sample == np.round(sample)) > len(sample))


def _run(table: TextTable, data: list[_Column], options: ReadOptions) -> FileRun:
    if not data:
        raise InputError(f"{table.source} has no column of states or features; give --column")
    whole = all(mostly_whole(c.values) and not _period(table, c) > 0 for c in data)
    if options.kind == "states" or (
        options.kind == "auto" and whole and options.angles in ("auto", "none")
    ):
        if len(data) > 1:
            raise InputError(
                f"{table.source}: any of {some([c.name for c in data])} could be the states; "
                "choose one with --column, or give --kind features, or --decimal , if the commas "
                "are decimal marks"
            )
        return FileRun(table.source, whole_states(data[0].values, table))
    values = np.column_stack([_numbers(table, column) for column in data])
    periods = np.array([_period(table, column) for column in data])
    return FileRun(table.source, values, [column.name for column in data], periods)


def _numbers(table: TextTable, column: _Column) -> np.ndarray:
    values = column.values
    if column.is_text:
        raise InputError(
            f"{table.where(0)}: {column.name} holds text such as {str(values[0])[:40]!r} where "
            "features need numbers; choose the states or the features with --column"
        )
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(
            f"{table.where(int(bad[0]))}: {column.name} is NaN, infinite or missing "
            f"({len(bad):,} such frames); mend them, or split the run there"
        )
    return values if values.dtype.kind == "f" else values.astype(float)


def _pick(table: TextTable, columns: list[_Column], name: str) -> _Column:
    for column in columns:
        if column.named and column.name.lower() == name.lower() and not name.isdigit():
            return column
    if name.isdigit() and 1 <= int(name) <= len(columns):
        return columns[int(name) - 1]
    raise InputError(
        f"{table.source} has no column {name!r}; give a number from 1 to {len(columns)} or one of "
        f"{some([column.name for column in columns], 12)}"
    )


def _clock(
    table: TextTable, columns: list[_Column], rest: list[_Column], options: ReadOptions
) -> _Column | None:
    if options.time_column is not None:
        none = options.time_column.lower() == "none"
        return None if none else _pick(table, columns, options.time_column)
    if len(columns) == 1:
        return None
    for pattern in (_TIME, _INDEX):
        if found := [c for c in rest if c.matches(pattern) and not c.is_text]:
            return found[0]
    first = columns[0]
    if first not in rest or first.is_text or len(first.values) < 3:
        return None
    steps = np.diff(first.values[:100_000].astype(float))
    step = np.median(steps)
    regular = step > 0 and np.mean(np.abs(steps - step) < 0.05 * step) > 0.6
    return first if regular or _axis(table, "x").lower().startswith("time") else None


def _time_unit(table: TextTable, clock: _Column) -> float | None:
    for text in (clock.name, _axis(table, "x")):
        if (match := _TIME.fullmatch(text)) and match[1]:
            return UNITS[match[1].lower()]
    plumed = any(comment.startswith("#! FIELDS time") for comment in table.comments)
    return 1.0 if plumed else None  # PLUMED's default unit


def _axis(table: TextTable, axis: str) -> str:
    found = (re.match(rf'@\s*{axis}axis\s+label\s+"(.*)"', line) for line in table.comments)
    return next((match[1] for match in found if match), "")


def _names_from_comments(table: TextTable) -> list[str] | None:
    width = len(table.columns)
    fields = {tuple(line.split()[2:]) for line in table.comments if line.startswith("#! FIELDS")}
    if len(fields) > 1 or any(len(names) != width for names in fields):
        raise InputError(
            f"{table.source}: the FIELDS lines differ from each other or from the {width} "
            "columns; split the file where they change"
        )
    if fields:
        return list(fields.pop())
    legends = [re.match(r'@\s*s\d+\s+legend\s+"(.*)"', line) for line in table.comments]
    if len(names := [match[1] for match in legends if match]) == width - 1 > 0:
        return [_axis(table, "x") or "time", *names]
    for line in table.comments[::-1]:  # as numpy.savetxt writes a header
        words = re.findall(r"[^\s,;]+(?:\s+[(\[]\S*[)\]])?", line.lstrip("#"))
        known = any(p.fullmatch(word) for word in words for p in (_TIME, _INDEX, _STATE))
        if len(words) == width > 1 and line.startswith("#") and (known or len(table.comments) == 1):
            return words
    return None


def _period(table: TextTable, column: _Column) -> float:
    """The period that the file declares for a column, or NaN."""
    ends = {}
    for line in table.comments:
        match = re.fullmatch(
            rf"#! SET (min|max)_{re.escape(column.name)} ([-+]?)([\d.]*)\*?(pi)?", line
        )
        if match:
            ends[match[1]] = float(match[2] + (match[3] or "1")) * (np.pi if match[4] else 1)
    if len(ends) == 2:
        return ends["max"] - ends["min"]
    if "deg" in _axis(table, "y").lower() or re.search(r"[(\[_ ]deg", column.name.lower()):
        return 360.0
    return 0.0 if any(line.startswith("#! FIELDS") for line in table.comments) else np.nan


def _is_rama(table: TextTable) -> bool:
    if len(table.columns) != 3 or table.columns[2].dtype.kind != "U" or table.names:
        return False
    angles = all(column.dtype.kind == "f" for column in table.columns[:2])
    return angles and _RESIDUE.fullmatch(table.columns[2][0]) is not None


def _rama(table: TextTable, log: ReadingLog) -> FileRun:
    """gmx rama writes a line "phi psi residue" for each residue of each frame."""
    labels = table.columns[2]
    n = len(set(labels.tolist()))
    if len(labels) % n or (labels.reshape(-1, n) != labels[:n]).any():
        raise InputError(
            f"{table.source}: the {n} residues do not repeat frame by frame, so the file is cut "
            "short or its residue names are not unique; write it again"
        )
    angles = [
        _numbers(table, _Column(name, table.columns[k], True))
        for k, name in enumerate(["phi", "psi"])
    ]
    names = [f"{angle} {label}" for label in labels[:n] for angle in ("phi", "psi")]
    log.decisions.append(f"{table.source}: phi and psi of {n} residues, in degrees.")
    values = np.column_stack(angles).reshape(-1, 2 * n)
    return FileRun(table.source, values, names, np.full(2 * n, 360.0))


def _split(table: TextTable, run: FileRun, group: _Column | None, log: ReadingLog) -> list[FileRun]:
    pieces: list[np.ndarray]
    if group is not None:
        _, first, index = np.unique(group.values, return_index=True, return_inverse=True)
        rows = np.argsort(first[index], kind="stable")
        pieces = np.split(rows, np.flatnonzero(np.diff(index[rows])) + 1)
    elif table.restarts and run.times is None:
        pieces = np.split(np.arange(len(run.values)), table.restarts)
        log.warnings.append(
            f"{table.source}: split into {len(pieces)} runs where the header repeats."
        )
    else:
        return [run]
    return [
        FileRun(
            f"{run.source} (run {number + 1})",
            run.values[rows],
            run.names,
            run.periods,
            None if run.times is None else run.times[rows],
            run.unit,
        )
        for number, rows in enumerate(pieces)
        if len(rows)
    ]
