"""What PLUMED, Colvars, OpenMM, cpptraj and GROMACS say of a table in its comments."""

import re
import unicodedata
from collections import Counter
from dataclasses import replace

import numpy as np

from msm_memory.counting.patterns import (
    PERSISTENCE_ERRORS,
    PERSISTENCE_PAIRS,
    only_rises,
    rises_evenly,
)
from msm_memory.inputs.angles import wrapping_turn
from msm_memory.inputs.runs import ReadingLog, ReadOptions
from msm_memory.inputs.tables.roles import THERMODYNAMIC, doubt_frames
from msm_memory.inputs.tables.table import (
    Column,
    ColumnTable,
    Use,
    stated_period,
    time_unit,
    use_by_name,
    uses_by_context,
)
from msm_memory.inputs.text.cells import component_names, header_words
from msm_memory.support.errors import InputError, plural
from msm_memory.support.notes import Note


def apply_header(table: ColumnTable, options: ReadOptions, log: ReadingLog) -> ColumnTable:
    """Name the columns, and give them the periods and roles that their writer implies."""
    if any(line.startswith("#! FIELDS") for line in table.comments):
        log.role(table.source, "header", "PLUMED", "its FIELDS line")
        _plumed(table, options)
        if options.time_column is None and any("SET nbins_" in x for x in table.comments):
            doubt_frames(table.source, "its header describes a grid", 1, log)
        return table
    if any(re.match(r"# Time[Ss]tep Number-of-", line) for line in table.comments):
        raise InputError(
            f"{table.source} has a block of rows for each step, as LAMMPS writes vectors; write "
            "one frame a row, with fix ave/time in mode scalar and c_ID[*]"
        )
    if table.columns[0].heading is None and (names := _names_in_comments(table)):
        _name(table, names)
        _known_writers(table, log)
    return apply_directives(table, options, log)


def _name(table: ColumnTable, names: list[str]) -> None:
    """A vector has one name for all its components."""
    starts = [k for k, column in enumerate(table.columns) if column.component == 0]
    if len(names) == len(table.columns):
        starts = list(range(len(names)))
    stops = [*starts[1:], len(table.columns)]
    if size := _vector_size(len(names), len(starts)):
        starts = [0, *range(1, stops[-1], size)]
        stops = [*starts[1:], stops[-1]]
        for start, stop in zip(starts, stops, strict=True):
            for column in table.columns[start + 3 : stop]:
                column.take_for(Use.OTHER, "cpptraj writes the origin after each vector")
    for name, start, stop in zip(names, starts, stops, strict=False):
        name = unicodedata.normalize("NFKC", name)
        parts = [name] if stop == start + 1 else component_names(name, stop - start)
        for column, part in zip(table.columns[start:stop], parts, strict=True):
            column.heading = part


def _vector_size(n_names: int, n_columns: int) -> int:
    """After its frame number, cpptraj gives each vector 3 columns, or 6 with its origin; else 0."""
    return next((size for size in (3, 6) if n_columns - 1 == size * (n_names - 1) > 0), 0)


def _names_in_comments(table: ColumnTable) -> list[str] | None:
    width = sum(column.component == 0 and column.use is not Use.REMARK for column in table.columns)
    headers = []
    for line in (line for line in table.comments if line.startswith("#")):
        text = line.lstrip("#").strip()
        spellings = (
            re.findall(r'"([^"]*)"', text),
            [name.strip() for name in re.split(r"[,;\t]", text) if name.strip()],
            header_words(re.sub(r"[,;]", " ", text)),
        )
        for words in spellings:
            uses = [use_by_name(word) for word in words]
            known = Use.TIME in uses or Use.COUNTER in uses or Use.STATES in uses
            known = known or (line.startswith('#"') and any(uses))
            if uses[:1] in ([Use.STATES], [Use.RUN]) and only_rises(table.columns[0].values):
                continue  # a sentence such as "state trajectory", over a clock and the states
            alone = len(table.comments) == 1 and width > 1
            vector = line.startswith("#Frame") and _vector_size(len(words), width)
            if (len(words) == width and ((known and width > 1) or alone)) or vector:
                headers.append(words)
                break
    if len({tuple(words) for words in headers if words[0] in ("step", "Step", "Frame")}) > 1:
        raise InputError(f"{table.source}: the header changes; split the file where it does")
    return headers[-1] if headers else None


def _known_writers(table: ColumnTable, log: ReadingLog) -> None:
    if any(line.startswith('#"') for line in table.comments):
        log.role(table.source, "header", "OpenMM", "quoted names after #")
    elif any(line.startswith("#Frame") for line in table.comments):
        log.role(table.source, "header", "cpptraj", "it begins with #Frame")
    elif table.columns[0].name == "step":
        log.role(table.source, "header", "Colvars", "it begins with # step")
        names = [column.name for column in table.columns]
        found = uses_by_context([name.partition(".")[0] for name in names], colvars=True)
        for column in table.columns:
            if role := found.get(column.name.partition(".")[0]):
                column.take_for(*role)


def _plumed(table: ColumnTable, options: ReadOptions) -> None:
    fields = {tuple(line.split()[2:]) for line in table.comments if line.startswith("#! FIELDS")}
    width = sum(column.use is not Use.REMARK for column in table.columns)
    if len(fields) > 1 or any(len(names) != width for names in fields):
        raise InputError(
            f"{table.source}: the FIELDS lines differ from each other or from the {width} "
            "columns; split the file where they change"
        )
    ends: dict[str, dict[str, float]] = {}
    for line in table.comments:
        pattern = r"#! SET (min|max)_(\S+)\s+([-+]?)([\d.]+(?:e[-+]?\d+)?)?\*?(pi)?"
        if match := re.fullmatch(pattern, line):
            end = float(match[3] + (match[4] or "1")) * (np.pi if match[5] else 1)
            ends.setdefault(match[2], {})[match[1]] = end
    for column, name in zip(table.columns, fields.pop(), strict=False):
        column.heading = name
    # PLUMED declares every periodic variable, so the others are not. A file that declares none
    # may have been through a script that kept only the names.
    wrapping = (wrapping_turn(c.values) for c in table.columns[1:] if not c.is_text)
    if ends or not (options.has_angles or any(wrapping)):
        for column in table.columns:
            span = ends.get(column.name, {})
            if len(span) == 2:
                column.period = span["max"] - span["min"]
            elif not stated_period(column.name) > 0:
                column.period = 0.0
    if table.columns[0].name == "time":
        table.time_unit = 1.0  # PLUMED's default unit


# gmx rama files are searched for up to this many chains with the same residue labels.
MOST_EQUAL_CHAINS = 60

_RESIDUE = re.compile(r"[A-Za-z0-9]{2,5}-+\d+")
# xmgrace and xmgr write a Greek mu as an m in another font.
_MU = re.compile(r"\\xm\\f\{\}|\\8m\\4")
SAMPLED_BLOCKS = 20_000

PULL_CODE = Note(
    "pull_code",
    "{source} comes from GROMACS's pull code. If that applied any force, it is a bias: the "
    "timescales, probabilities and verdict are not those of the unbiased system.",
)


def apply_directives(table: ColumnTable, options: ReadOptions, log: ReadingLog) -> ColumnTable:
    if _is_rama(table):
        return _rama(table, options, log)
    across, up = _quoted(table, r"xaxis\s+label"), _quoted(table, r"yaxis\s+label")
    legends = _quoted(table, r"(?:s\d+\s+legend|legend\s+string\s+\d+)")
    if across or up or legends:
        log.role(table.source, "header", "GROMACS xvg", "its @ lines")
    table = _sets(table, up if len(up) > 1 else legends, options, log)
    first, *rest = table.columns
    if len(legends) == len(rest) > 0 and all(column.heading is None for column in rest):
        for column, name in zip(table.columns, [(across or ["time"])[0], *legends], strict=True):
            column.heading = name
    for column in rest or [first]:
        if up and np.isnan(stated_period(column.name)):
            column.period = stated_period(up[0])
    title = "".join(_quoted(table, "title")[:1])
    _y_axis(rest, title, "".join(up[:1]))
    if rest and across:
        _x_axis(table, across[0], title, options, log)
    unforced = "force" in title and not any(np.any(c.values) for c in rest if not c.is_text)
    if title.startswith("Pull") and not unforced:
        log.warnings.append(PULL_CODE.of(source=table.source))
    return table


def _y_axis(columns: list[Column], title: str, label: str) -> None:
    """What the axis or the title says of all columns beats their legends, such as "Angle"."""
    text = label if use_by_name(label) in THERMODYNAMIC else title
    if (use := use_by_name(text)) and use in THERMODYNAMIC:
        for column in columns:
            has_unit = column.period > 0 or not np.isnan(stated_period(column.name))
            if not has_unit and use_by_name(column.name) not in (*THERMODYNAMIC, Use.BIAS):
                column.take_for(use, f"the file is labelled {text!r}", by_name=True)
    if title.startswith("Average Angle:") and len(columns) > 1:
        columns[0].take_for(Use.DERIVED, "gmx angle -all writes the average first")
    for column in columns if title.startswith("Pull") else []:
        if column.name.endswith(" ref"):
            column.take_for(Use.SETTING, "the pull code's reference value")


def _quoted(table: ColumnTable, directive: str) -> list[str]:
    found = (re.match(rf'@\s*{directive}\s+"(.*)"', line) for line in table.comments)
    return [_MU.sub("\N{MICRO SIGN}", match[1]) for match in found if match]


# The time of these is a lag.
_CORRELATION = re.compile("autocorrelation|correlation function|mean squared? disp", re.IGNORECASE)


def _x_axis(
    table: ColumnTable, label: str, title: str, options: ReadOptions, log: ReadingLog
) -> None:
    first, use = table.columns[0], use_by_name(label)
    if use is Use.TIME or label.lower().startswith("time"):
        first.take_for(Use.TIME, f"the x axis is {label!r}", by_name=True)
        table.time_unit = time_unit(label)
    elif not rises_evenly(first.values):
        stated = stated_period(label)
        first.period = table.columns[1].period if np.isnan(stated) else stated
    if options.time_column is not None or first.is_text:
        return
    steps = np.diff(first.values)
    ordered = len(table) > 3 and np.all(steps >= 0) and np.mean(steps > 0) > 0.5
    if _CORRELATION.search(title):
        doubt_frames(table.source, f"the title is {title!r}", 1, log)
    elif ordered and label and first.use is None and use is not Use.COUNTER:
        doubt_frames(table.source, f"the x axis is {label!r}, not time", 1, log)


def _set_starts(table: ColumnTable) -> list[int]:
    """A set begins after &, at Grace's @target, or as in gnuplot after empty lines."""
    targets = sum(line.startswith("@target") for line in table.comments) > 1
    starts = [row for row, x in table.marks.items() if x == "&" or (targets and x[0] == "@")]
    if not table.marks and not table.restarts and len(table.columns) == 2:
        assert table.lines is not None
        times = table.columns[0].values
        again = np.flatnonzero(times[1:] == times[0]) + 1
        if len(again) and only_rises(times[: again[0]]):
            starts = [row for row in again.tolist() if table.lines[row] > table.lines[row - 1] + 1]
    return [0, *sorted(starts)]


def _sets(
    table: ColumnTable, labels: list[str], options: ReadOptions, log: ReadingLog
) -> ColumnTable:
    """Sets with the same times are either the features of one run, or runs of one feature."""
    starts = _set_starts(table)
    times, count = table.columns[0].values, len(starts)
    if count == 1 or len(table.columns) == 1 or table.columns[0].is_text:
        return table
    sets = np.split(times, starts[1:])
    same_times = all(np.array_equal(other, sets[0]) for other in sets)
    stems = {use_by_name(re.sub(r"[\s_]*\d+$", "", label)) for label in labels}
    labelled = len(labels) == count and Use.RUN not in stems
    from_gromacs = any("GROMACS" in line or "@ with g1" in line for line in table.comments)
    if options.axes:
        side_by_side = "runs" not in options.axes
    else:
        side_by_side = (labelled or from_gromacs) and all(other[0] == times[0] for other in sets)
    if side_by_side and not same_times:
        raise InputError(
            f"{table.source}: the {count} sets do not have the same times, so they are no features "
            "of one run, or one is cut short; write them to separate files, or give --axes "
            "runs,frames if they are runs",
            flags=["--axes"],
        )
    if side_by_side:
        log.role(table.source, f"{count} sets", "features", "they share their times")
        return _side_by_side(table, labels if labelled else [], count)
    if same_times and not options.axes:
        log.doubt(
            table.source,
            "sets_taken_for_runs",
            f"the {count} sets share their times, and were taken for runs",
            "give --axes features,frames if they are features of one run, or --axes runs,frames",
        )
    table.arranged = True
    new = [0, *(row for row in starts[1:] if times[row] < times[row - 1])]
    if len(new) > 1:
        table.parts = {row: f"{table.source} (set {k + 1})" for k, row in enumerate(new)}
        log.role(table.source, f"{len(new)} sets", "runs", "the time starts again in each")
    return table


def _side_by_side(table: ColumnTable, labels: list[str], count: int) -> ColumnTable:
    frames, (clock, *data) = len(table) // count, table.columns
    columns = [replace(clock, values=clock.values[:frames])]
    for k in range(count):
        name = labels[k] if labels else f"set {k + 1}"
        for column in data:
            heading = name if len(data) == 1 else f"{name}, {column.name}"
            values = column.values[k * frames : (k + 1) * frames]
            columns.append(Column(values, len(columns) + 1, heading, fault=column.fault))
    return ColumnTable(table.source, columns, comments=table.comments, arranged=True)


def _is_rama(table: ColumnTable) -> bool:
    if len(table.columns) != 3 or any(column.heading for column in table.columns):
        return False
    phi, psi, labels = table.columns
    shaped = labels.is_text and not phi.is_text and not psi.is_text
    if not shaped or _RESIDUE.fullmatch(labels.values[0]) is None:
        return False
    return len(table) < 20 or not rises_evenly(phi.values)


def _rama(table: ColumnTable, options: ReadOptions, log: ReadingLog) -> ColumnTable:
    """gmx rama writes a line "phi psi residue" for each residue of each frame, and no time."""
    labels = table.columns[2].values
    angles = np.column_stack([column.checked() for column in table.columns[:2]])
    again = np.flatnonzero(labels == labels[0])[1 : MOST_EQUAL_CHAINS + 1].tolist()
    n = next((n for n in again if np.array_equal(labels[n:], labels[:-n])), len(labels))
    if len(labels) % (n * (options.chains or 1)) or (again and n == len(labels)):
        raise InputError(
            f"{table.source}: the residues do not repeat frame by frame, so the file is cut short"
            f"{', or --chains is wrong' if options.chains else ''}; write it again"
        )
    chains = options.chains or _equal_chains(angles.reshape(-1, 2 * n))
    if chains > 1 and options.chains is None:
        log.doubt(
            table.source,
            "equal_chains",
            f"each frame seems to hold {chains} chains with the same residues, as blocks of lines "
            f"{chains} apart are more alike than neighbours, and it was read so",
            f"give --chains {chains} to confirm that, or the true number",
        )
    residues, seen, names = labels[: n * chains].tolist(), Counter[str](), []
    times_named = Counter(residues)
    for residue in residues:
        seen[residue] += 1
        chain = f" chain {seen[residue]}" if times_named[residue] > 1 else ""
        names += [f"phi {residue}{chain}", f"psi {residue}{chain}"]
    log.role(table.source, "header", "gmx rama", f"phi, psi and {plural(len(residues), 'residue')}")
    values = angles.reshape(-1, len(names)).T
    assert table.lines is not None
    columns = [Column(values[k], k + 1, name, period=360.0) for k, name in enumerate(names)]
    return ColumnTable(table.source, columns, table.lines[:: len(residues)], arranged=True)


def _equal_chains(blocks: np.ndarray) -> int:
    """How many blocks of residues make a frame.

    In one reversible chain, blocks are never more alike when they are further apart. With m
    chains, those m apart are the same chain in neighbouring frames, and so are the most alike.
    """
    counts = [m for m in range(1, MOST_EQUAL_CHAINS + 1) if len(blocks) % m == 0]
    counts = [m for m in counts if m == 1 or 10 * m <= len(blocks)]
    radians = np.radians(blocks[: max(10 * counts[-1], SAMPLED_BLOCKS * 10 // blocks.shape[1])])
    pairs = len(radians) - counts[-1]
    if pairs * blocks.shape[1] < PERSISTENCE_PAIRS:
        return 1
    similarity = np.array(
        [np.cos(radians[m : m + pairs] - radians[:pairs]).mean(1) for m in counts]
    )
    gains = similarity - similarity[0]
    best = int(np.argmax(gains.mean(axis=1)))
    # Neighbouring gains are correlated, so the error comes from the means of 20 batches.
    batches = [batch.mean() for batch in np.array_split(gains[best], min(20, pairs))]
    if not np.mean(batches) > 1.5 * PERSISTENCE_ERRORS * np.std(batches) / np.sqrt(len(batches)):
        return 1
    # Multiples of the true count do almost as well as it does.
    return counts[int(np.argmax(gains.mean(axis=1) > 0.75 * gains[best].mean()))]
