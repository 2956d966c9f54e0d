"""From a table whose columns have their roles, to runs."""

import re
from dataclasses import replace

import numpy as np

from msm_memory.counting.patterns import (
    CLOCK_FRAMES,
    EXACT_CLOCK_FRAMES,
    is_whole,
    mostly_whole,
    resolution,
    sums_to_one,
)
from msm_memory.inputs.runs import MAX_FEATURES, FileRun, ReadingLog, ReadOptions
from msm_memory.inputs.tables.ensembles import levels_of, with_levels
from msm_memory.inputs.tables.roles import ColumnRoles, assign_roles
from msm_memory.inputs.tables.table import (
    Column,
    ColumnTable,
    Use,
    stated_period,
    time_unit,
    use_by_name,
)
from msm_memory.support.errors import InputError, some

LISTED_COLUMNS = 100  # in a wider table, columns with one role share a line of the summary


def interpret(table: ColumnTable, options: ReadOptions, log: ReadingLog) -> list[FileRun]:
    """The runs in a table."""
    for column in table.columns:
        if np.isnan(column.period) and column.heading:
            column.period = stated_period(column.heading)
    _truths_as_numbers(table)
    roles = assign_roles(table, options, log)
    if _columns_are_runs(roles.data, options):
        runs = [_column_as_run(table, column, options, log) for column in roles.data]
    else:
        runs = [_run(table, roles.data, options, log)]
    if (clock := roles.clock) is not None:
        times = _numbers(table, clock)
        unit = time_unit(clock.name) if clock.use is Use.TIME else None
        unit = unit or (table.time_unit if clock is table.columns[0] else None)
        digit = resolution(times) if clock.use is Use.TIME else 0.0
        for run in runs:
            frames = len(run.values)
            run.times, run.unit = times[:frames], unit
            run.resolution = digit[:frames] if isinstance(digit, np.ndarray) else digit
    elif table.marks and roles.run_rows is None and options.lengths is None:
        log.doubt(
            table.where(min(table.marks)),
            "comment_in_data",
            "a comment interrupts the data, which were still taken for one run",
            "if a new run begins there, give --lengths",
        )
    _report(table, roles, runs, log)
    first, *others = (part for run in runs for part in _split(table, run, roles, log))
    stretches = _stretches(table, roles) if roles.conditions else []
    levels = [x for c in roles.conditions for x in levels_of(c, stretches, table.source)]
    return [with_levels(first, levels), *others]


def _stretches(table: ColumnTable, roles: ColumnRoles) -> list[np.ndarray]:
    """The rows of each run, including those that only a restart of the clock marks."""
    if roles.run_rows is not None:
        return roles.run_rows
    times = np.empty(0) if roles.clock is None else roles.clock.values
    resets = np.flatnonzero(times[1:] < times[:-1]) + 1
    return np.split(np.arange(len(table)), sorted({*resets, *table.parts, *table.restarts}))


def whole_states(values: np.ndarray, table: ColumnTable) -> np.ndarray:
    """A column as states, or an error that points at the first value that is none."""
    if values.dtype.kind in "iub":
        return values
    if values.dtype.kind == "U":
        states, bad = values, np.flatnonzero(values == "")
    else:
        with np.errstate(invalid="ignore"):
            states = values.astype(np.int64)
        bad = np.flatnonzero((states != values) | (np.abs(values) > 2**53))
    if len(bad):
        value = "a missing value" if str(values[bad[0]]) in ("", "nan") else values[bad[0]]
        raise InputError(
            f"{table.where(int(bad[0]))}: {value} is not a state; states are whole numbers or "
            "names, and -1 marks an unassigned frame. If these are features, give --kind features",
            flags=["--kind"],
        )
    return states


def _truths_as_numbers(table: ColumnTable) -> None:
    """pandas writes contacts and one-hot states as True and False. One such column is states."""
    truths = ["True", "False", "TRUE", "FALSE", "true", "false"]
    found = [c for c in table.columns if c.is_text and c.values[0] in truths]
    found = [column for column in found if np.isin(column.values, truths).all()]
    for column in found if len(found) > 1 else []:
        column.values = np.isin(column.values, truths[::2])


def _columns_are_runs(data: list[Column], options: ReadOptions) -> bool:
    """As in a spreadsheet with the headings run1, run2 and so on."""
    if options.axes:
        return tuple(options.axes) == ("frames", "runs")
    stems = {re.sub(r"[\s_]*[0-9]+$", "", column.name) for column in data}
    numbered = len(data) > 1 and len(stems) == 1 and options.kind != "features"
    stem = stems.pop()
    named = use_by_name(stem) is Use.RUN or stem.lower() == "dtraj"
    return numbered and named and all(mostly_whole(column.values) for column in data)


def _column_as_run(
    table: ColumnTable, column: Column, options: ReadOptions, log: ReadingLog
) -> FileRun:
    filled = np.flatnonzero(column.values != "" if column.is_text else ~np.isnan(column.values))
    shorter = replace(column, values=column.values[: filled[-1] + 1 if len(filled) else None])
    run = _run(table, [shorter], options, log)
    column.take_for(Use.STATES if run.is_states else Use.FEATURE, "each column is one run")
    if run.is_states:
        return replace(run, source=f"{table.source}[{column.name}]")
    return replace(
        run,
        source=f"{table.source}[{column.name}]",
        names=["column 1"],
        numbers=[1],
        has_names=False,
    )


def _run(table: ColumnTable, data: list[Column], options: ReadOptions, log: ReadingLog) -> FileRun:
    for column in data:
        column.checked()
    memberships = as_memberships(data, options)
    if memberships is not None:
        states = likeliest_states(table, data, memberships, options, log)
        if states is not None:
            return FileRun(table.source, states)
    whole = all(mostly_whole(c.values) and not c.period > 0 for c in data) and memberships is None
    if options.kind == "states" or (options.kind == "auto" and whole and not options.has_angles):
        if len(data) > 1:
            unnamed = ", or runs,frames if each row is, or --decimal , for decimal commas"
            raise InputError(
                f"{table.source}: any of {some([c.name for c in data])} could be the states; "
                "choose one with --column, or give --kind features, or --axes frames,runs if each "
                f"column is a run{'' if data[0].heading else unnamed}",
                flags=["--column", "--kind", "--axes", "--decimal"],
            )
        return FileRun(table.source, _states(table, data[0], options, log))
    if len(data) > MAX_FEATURES:
        raise InputError(
            f"{table.source} has {len(data):,} features, and {MAX_FEATURES:,} fit; choose some "
            "with --column, or give --axes features,frames if time runs along the rows",
            flags=["--column", "--axes"],
        )
    for column in data:
        column.take_for(Use.FEATURE, _reason(column, "numbers with no other role"))
    values = np.column_stack([_numbers(table, column) for column in data])
    if not options.columns:
        _doubt_derived(table, data, values, log)
    return FileRun(
        table.source,
        values,
        [column.name for column in data],
        np.array([column.period for column in data]),
        numbers=[column.number for column in data],
        has_names=data[0].heading is not None,
    )


def _doubt_derived(
    table: ColumnTable, data: list[Column], values: np.ndarray, log: ReadingLog
) -> None:
    """Programs put a total first or last. It must agree with the rest to the digits printed."""
    if len(data) < 3 or len(values) < CLOCK_FRAMES:
        return
    sample = values[:: len(values) // CLOCK_FRAMES].astype(float)
    for k in (0, -1):
        own, rest = sample[:, k], np.delete(sample, k, axis=1)
        slack = len(data) / 2 * np.max(resolution(own)) + 1e-6 * np.abs(own).max()
        totals = {"sum": rest.sum(1), "average": rest.mean(1), "norm": np.linalg.norm(rest, axis=1)}
        for word, total in totals.items():
            # In a column with few digits, the slack would hide all that it does.
            if np.abs(own - total).max() <= slack < 0.1 * own.std():
                log.doubt(
                    table.source,
                    "derived_feature",
                    f"{data[k].name} was taken for a feature, but is the {word} of the others",
                    "choose the features with --column",
                )
                return


def _reason(column: Column, otherwise: str) -> str:
    return column.reason if column.use in (Use.FEATURE, Use.STATES) else otherwise


def _states(
    table: ColumnTable, column: Column, options: ReadOptions, log: ReadingLog
) -> np.ndarray:
    column.take_for(Use.STATES, _reason(column, "labels" if column.is_text else "whole numbers"))
    if column.mixed and options.kind != "states":
        words = [word for word in np.unique(column.values).tolist() if not word.isdecimal()]
        log.doubt(
            table.source,
            "mixed_labels",
            f"{column.name} mixes numbers with {some(words)}, and all were taken for states",
            "give --kind states to confirm that, or mend those lines",
        )
    return whole_states(column.values, table)


def _numbers(table: ColumnTable, column: Column) -> np.ndarray:
    values = column.checked()
    if column.is_text:
        row = next((k for k, cell in enumerate(values) if not cell.lstrip("-").isdecimal()), 0)
        if column.number == 1 and len(table.columns) > len(table):
            raise InputError(
                f"{table.source} has names in its first column, and more columns than rows; give "
                "--axes features,frames or runs,frames if time runs along the rows, or --column",
                flags=["--axes", "--column"],
            )
        raise InputError(
            f"{table.where(row)}: {column.name} holds text such as {str(values[row])[:40]!r} where "
            "features need numbers; choose the states or the features with --column or --kind",
            flags=["--column", "--kind"],
        )
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(
            f"{table.where(int(bad[0]))}: {column.name} is NaN, infinite or missing "
            f"({len(bad):,} such frames); mend them, or split the run there"
        )
    return values if values.dtype.kind == "f" else values.astype(float)


def _report(table: ColumnTable, roles: ColumnRoles, runs: list[FileRun], log: ReadingLog) -> None:
    data, clock = roles.data, roles.clock
    said = f"{'states' if runs[0].is_states else 'features'} from {some([c.name for c in data])}"
    said += ", one run each" if len(runs) > 1 else ""
    if clock is not None:
        said += f"; {'time' if runs[0].unit else 'frame order'} from {clock.name or 'the index'}"
    if roles.run_columns:
        said += f"; runs from {some([column.name for column in roles.run_columns])}"
    used = {*data, clock, *roles.run_columns}
    code = "columns"
    if unused := [c.name for c in table.columns if c not in used and c.name]:
        said += f"; not used: {some(unused)}"
        code = "unused_columns"
    log.decide(table.source, code, f"{said}.")
    groups: dict[tuple[str, str], list[str]] = {}
    for column in table.columns:
        role, reason = str(column.use or Use.OTHER), column.reason or "other columns hold the data"
        role, name = role if column in used else f"{role}, not used", column.name or "the index"
        if len(table.columns) <= LISTED_COLUMNS:
            log.role(table.source, name, role, reason)
        else:
            groups.setdefault((role, reason), []).append(name)
    for (role, reason), names in groups.items():
        log.role(table.source, some(names, 3), role, reason)


def _split(table: ColumnTable, run: FileRun, roles: ColumnRoles, log: ReadingLog) -> list[FileRun]:
    frames = len(run.values)
    if roles.run_rows is not None:
        pieces = [rows[rows < frames] for rows in roles.run_rows]
    elif table.parts:
        starts = sorted(table.parts)
        stops = [*starts[1:], frames]
        return [run.part(table.parts[a], slice(a, b)) for a, b in zip(starts, stops, strict=True)]
    elif table.restarts and run.times is None:
        pieces = np.split(np.arange(frames), table.restarts)
        log.warn(
            table.source,
            "repeated_header",
            f"split into {len(pieces)} runs where the header repeats.",
        )
    else:
        return [run]
    if len(pieces) == frames > 1:
        names = some([column.name for column in roles.run_columns]) or "the header"
        raise InputError(
            f"{table.source}: by {names}, every frame is a run of its own; give --run-column none, "
            "or the column that tells the runs apart",
            flags=["--run-column"],
        )
    return [
        run.part(f"{run.source} (run {number + 1})", rows)
        for number, rows in enumerate(pieces)
        if len(rows)
    ]


def as_memberships(data: list[Column], options: ReadOptions) -> np.ndarray | None:
    """The columns as an array (frames, states), if they are or are said to be memberships."""
    if len(data) < 2 or options.kind == "features" or any(column.is_text for column in data):
        return None
    if "states" in options.axes:
        return np.column_stack([column.values for column in data])
    if len(data[0].values) < EXACT_CLOCK_FRAMES and options.kind != "states":
        return None
    for frames in (EXACT_CLOCK_FRAMES, None):  # a few rows rule out nearly every table
        rows = np.column_stack([column.values[:frames] for column in data])
        if not sums_to_one(rows):
            return None
    return rows


def likeliest_states(
    table: ColumnTable, data: list[Column], rows: np.ndarray, options: ReadOptions, log: ReadingLog
) -> np.ndarray | None:
    """Each frame's state, counted from 0, or None if the memberships are to stay features."""
    one_hot = is_whole(rows)
    if not one_hot and options.kind != "states":
        log.doubt(
            table.source,
            "memberships_as_features",
            "each frame's values add up to 1, as memberships of states do, but they were taken for "
            "features to cluster",
            "give --kind states for each frame's likeliest state, or --kind features",
        )
        return None
    if len(bad := np.flatnonzero(~np.isfinite(rows).all(axis=1))):
        raise InputError(f"{table.where(int(bad[0]))}: a membership is NaN; mend or cut the run")
    for state, column in enumerate(data):
        reason = "1 marks" if one_hot else "the largest membership gives"
        column.take_for(Use.STATES, f"{reason} state {state}" if len(data) < 20 else f"{reason} it")
    how = "the column that holds its 1" if one_hot else "the column with its largest membership"
    log.decide(
        table.source, "states_from_memberships", f"each frame's state is {how}, counted from 0."
    )
    return np.where(rows.any(axis=1), rows.argmax(axis=1), -1)
