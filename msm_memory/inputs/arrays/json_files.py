"""JSON and JSON Lines: lists, dicts of lists, and the layouts of pandas."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from msm_memory.inputs.arrays.contents import as_array, chosen_keys, named_table
from msm_memory.inputs.runs import ReadingLog, ReadOptions
from msm_memory.inputs.text.decoding import as_lines, decode
from msm_memory.inputs.text.text_files import from_lines
from msm_memory.support.errors import InputError

SUFFIXES = (".json", ".jsonl", ".ndjson")


def looks_like_json(head: bytes, suffix: str) -> bool:
    start = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return (
        re.match(rb"[\[{/`]" if suffix in SUFFIXES else rb'\{\s*"|\[\s*[-0-9"\[{]', start)
        is not None
    )


def read_json(path: Path, source: str, options: ReadOptions, log: ReadingLog) -> Any:
    text = decode(path.read_bytes(), source, log)
    try:
        content = _parse(text)
    except json.JSONDecodeError as error:
        # A table's rows or labels may begin with a bracket too, but they close it on that line.
        first = text.lstrip().partition("\n")[0]
        if path.suffix not in SUFFIXES and first.startswith("[") and "]" in first:
            return from_lines(as_lines(text), source, options, log)
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: this is not valid JSON "
            f"({error.msg}); mend it, or check that it was written completely"
        ) from None
    if path.suffix not in SUFFIXES and _are_bracketed_labels(content, text):
        return from_lines(as_lines(text), source, options, log)
    if isinstance(content, dict):
        content = {key: content[key] for key in chosen_keys(list(content), source, options)}
    return _converted(content, source)


def _parse(text: str) -> Any:
    """One value, or a list of the values that follow one another."""
    decoder, values, place = json.JSONDecoder(), [], 0
    while (found := re.compile(r"\S").search(text, place)) is not None:
        value, place = decoder.raw_decode(text, found.start())
        values.append(value)
    return values[0] if len(values) == 1 else values


def _are_bracketed_labels(content: Any, text: str) -> bool:
    """Lines such as [0 1] fail as JSON, but [0] and [1] do not."""
    lines = (
        isinstance(content, list) and not text.lstrip().startswith("[[") and text.count("\n") > 1
    )
    return lines and all(isinstance(x, list) and len(x) == 1 for x in content)


def _is_plain(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _converted(item: Any, source: str) -> Any:
    if isinstance(item, list) and item and all(isinstance(row, dict) for row in item):
        if _are_records(item):
            names = dict.fromkeys(name for row in item for name in row)
            return named_table({name: [row.get(name) for row in item] for name in names}, source)
        return [_converted(row, source) for row in item]
    if isinstance(item, list):
        try:
            return as_array(item)
        except ValueError:  # runs of different lengths
            return [_converted(run, source) for run in item]
    if not isinstance(item, dict):
        return item
    if "data" in item and set(item) <= {"columns", "index", "data", "name", "schema"}:
        if "columns" not in item:
            return _converted(item["data"], source)
        columns = map(list, zip(*item["data"], strict=True))
        return named_table(dict(zip(map(str, item["columns"]), columns, strict=True)), source)
    if _is_indexed(item):
        return _converted(list(item.values()), source)
    if item and all(map(_is_indexed, item.values())) and len(set(map(tuple, item.values()))) == 1:
        return named_table({name: list(rows.values()) for name, rows in item.items()}, source)
    if _is_numbered(item) and all(isinstance(row, dict) for row in item.values()):
        return _converted(list(item.values()), source)
    return {key: _converted(value, source) for key, value in item.items()}


def _are_records(rows: list[dict[str, Any]]) -> bool:
    """Whether each is a frame, with at most short vectors, rather than a run with its settings."""
    sizes = [np.size(value) if _is_plain(value) else len(value) for value in rows[0].values()]
    return any(map(_is_plain, rows[0].values())) and max(sizes) < max(2, min(len(rows), 5))


def _is_numbered(item: Any) -> bool:
    return isinstance(item, dict) and len(item) > 1 and all(key.isdecimal() for key in item)


def _is_indexed(item: Any) -> bool:
    """pandas writes a column as a dict from row numbers to values."""
    return _is_numbered(item) and all(map(_is_plain, item.values()))
