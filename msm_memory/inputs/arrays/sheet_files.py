"""Parquet, Feather and xlsx, whose libraries come with the extra "formats"."""

import csv
import importlib
import io
import warnings
from pathlib import Path
from typing import Any

from msm_memory.inputs.arrays.contents import check_size, chosen_keys, named_table
from msm_memory.inputs.runs import ReadingLog, ReadOptions
from msm_memory.inputs.text.cells import is_number
from msm_memory.inputs.text.text_files import from_lines
from msm_memory.support.errors import InputError, some


def optional(module: str, kind: str, source: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{source} is {kind}, and reading that needs {module.partition('.')[0]}; install "
            "msm_memory with its extra 'formats', or save the table as CSV"
        ) from None


def read_parquet(path: Path, source: str, options: ReadOptions, log: ReadingLog) -> Any:
    parquet = optional("pyarrow.parquet", "a Parquet file", source)
    with path.open("rb") as file:
        table = parquet.ParquetFile(file)
        check_size((table.metadata.num_rows, table.metadata.num_columns), source)
        return _from_arrow(table.read(use_threads=False), source)


def read_feather(path: Path, source: str, options: ReadOptions, log: ReadingLog) -> Any:
    arrow = optional("pyarrow.ipc", "a Feather file", source)
    with path.open("rb") as file:
        return _from_arrow(arrow.open_file(file).read_all(), source)


def _from_arrow(table: Any, source: str) -> Any:
    import pyarrow as arrow

    arrays = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name.startswith("__index_level_"):
            # pandas' nameless index counts only as the outer level of two, where it marks runs.
            if name != "__index_level_0__" or "__index_level_1__" not in table.column_names:
                continue
            name = "run"
        if arrow.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        values = column.to_numpy()
        if arrow.types.is_nested(column.type) and len(values):
            # Lists are each a run, unless they are vectors: all alike, and fewer than the rows.
            sizes = {len(cell) for cell in values}
            if len(sizes) > 1 or sizes.pop() > len(values):
                return list(values)
        arrays[name] = values
    return named_table(arrays, source)


def read_xlsx(path: Path, source: str, options: ReadOptions, log: ReadingLog) -> Any:
    """Each sheet goes the way of text, since it may have a title and a row of units too."""
    openpyxl = optional("openpyxl", "an xlsx spreadsheet", source)
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = chosen_keys([sheet.title for sheet in book.worksheets], source, options)
        sheets = {name: lines for name in names if any(lines := _lines(book[name]))}
    notes = [name for name, lines in sheets.items() if _is_prose([*filter(None, lines)])]
    if notes and len(notes) < len(sheets) and options.key is None:
        log.doubt(source, f"{some(notes)} holds only text, and was left out", "choose with --key")
        sheets = {name: lines for name, lines in sheets.items() if name not in notes}
    if not sheets:
        raise InputError(f"{source} has no data; if it holds formulas, open and save it once")
    return {
        name: from_lines(lines, f"{source}[{name}]", options, log) for name, lines in sheets.items()
    }


def _is_prose(lines: list[str]) -> bool:
    numeric = any(is_number(cell) for line in lines[-5:] for cell in line.split(";"))
    return len(set(lines)) == len(lines) and not numeric


def _lines(sheet: Any) -> list[str]:
    sheet.reset_dimensions()  # some writers record a wrong size
    rows = [
        ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        for row in sheet.iter_rows(values_only=True)
    ]
    used = sorted({k for row in rows for k, cell in enumerate(row) if cell})
    text = io.StringIO()
    csv.writer(text, delimiter=";", lineterminator="\n").writerows(
        [row[k] if k < len(row) else "" for k in used] for row in rows
    )
    return text.getvalue().split("\n")
