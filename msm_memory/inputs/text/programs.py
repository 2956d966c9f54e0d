"""What PLUMED, Colvars, OpenMM, cpptraj and numpy.savetxt say of a table in its comments."""

import re
import unicodedata

import numpy as np

from msm_memory.inputs.angles import wrapping_turn
from msm_memory.inputs.runs import ReadingLog, ReadOptions
from msm_memory.inputs.tables.counters import only_rises
from msm_memory.inputs.tables.table import ColumnTable, Use
from msm_memory.inputs.tables.vocabulary import stated_period, use_by_name, uses_by_company
from msm_memory.inputs.text import xvg
from msm_memory.inputs.text.cells import component_names
from msm_memory.inputs.text.layout import header_words
from msm_memory.support.errors import InputError


def apply_header(table: ColumnTable, options: ReadOptions, log: ReadingLog) -> ColumnTable:
    """Name the columns, and give them the periods and roles that their writer implies."""
    if any(line.startswith("#! FIELDS") for line in table.comments):
        log.role(table.source, "header", "PLUMED", "its FIELDS line")
        _plumed(table, options)
        return table
    if table.columns[0].heading is None and (names := _names_in_comments(table)):
        _name(table, names)
        _known_writers(table, log)
    return xvg.apply_directives(table, options, log)


def _name(table: ColumnTable, names: list[str]) -> None:
    """A vector has one name for all its components."""
    starts = [k for k, column in enumerate(table.columns) if column.component == 0]
    if len(names) == len(table.columns):
        starts = list(range(len(names)))
    stops = [*starts[1:], len(table.columns)]
    if len(names) == 2 < len(starts):
        starts, stops = [0, 1], [1, stops[-1]]
    for name, start, stop in zip(names, starts, stops, strict=False):
        name = unicodedata.normalize("NFKC", name)
        parts = [name] if stop == start + 1 else component_names(name, stop - start)
        for column, part in zip(table.columns[start:stop], parts, strict=True):
            column.heading = part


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
            # cpptraj gives a vector one name, and no brackets.
            vector = line.startswith("#Frame") and len(words) == 2 and width in (4, 7)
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
        found = uses_by_company([name.partition(".")[0] for name in names], colvars=True)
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
