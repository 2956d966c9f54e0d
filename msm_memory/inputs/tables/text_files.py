"""Text files as people save them, parsed into a table of named columns."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from msm_memory.inputs.runs import ReadingLog
from msm_memory.support.errors import InputError

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
SAMPLE = 200
MOST_TITLE_LINES = 30
_NUMBER = re.compile(
    r"[-+\N{MINUS SIGN}]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)([ed][-+]?[0-9]+)?|nan|inf(inity)?)",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+")
# With thousands and decimals both marked, or thousands by spaces, a number has one reading.
_SPELLED = re.compile(r"([-+]?[0-9]{1,3}(?:([., ])[0-9]{3})+)(?:(?!\2)([.,][0-9]+))?")
_UNITS = re.compile(r"|-|[(\[].*[)\]]|[fpnum]s|nm|rad|deg(rees)?|k(J|cal)/mol", re.IGNORECASE)
# "#" but not a spreadsheet's error, and the directives of GROMACS's .xvg files.
_COMMENT = re.compile(r"\s*(#(?!N/A|NAME\?|[A-Z/0]+!)|@(\s|TYPE|[a-z])|&\s*$)")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>"}
_BLANK = ' \t,;|"\ufeff\x1a'


@dataclass(eq=False)
class TextTable:
    """Columns of numbers or of text. ``lines`` holds each row's line in the file, if it has any."""

    source: str
    columns: list[np.ndarray]
    names: list[str] | None = None
    lines: np.ndarray | None = None
    comments: list[str] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)  # rows that follow a repeat of the header

    def where(self, row: int) -> str:
        place = f"frame {row}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {place}"


def decode(raw: bytes, source: str, log: ReadingLog) -> str:
    """Text in the encoding that the file marks, or else UTF-8, or else Windows-1252."""
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), "utf-8-sig")
    head = raw[:2000]
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace") if encoding == "utf-8-sig" else "\0"
        log.warnings.append(f"{source} is not UTF-8; its letters were read as Windows-1252.")
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise InputError(
            f"{source} is damaged, or binary in a format that its extension does not name; "
            "check the file and its extension"
        )
    return text


def parse(text: str, source: str, decimal: str | None, log: ReadingLog) -> TextTable:
    """Find the delimiter, the decimal mark, any title and header, and the columns."""
    everything = (
        text.replace("\N{NO-BREAK SPACE}", " ")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .split("\n")
    )
    comments = _comments(everything)
    marked = set(comments)
    numbers = [n for n, line in enumerate(everything) if line.strip(_BLANK) and line not in marked]
    if numbers and re.fullmatch(r'"?sep=.{1,2}', everything[numbers[0]].strip()):
        del numbers[0]
    if not numbers:
        raise InputError(f"{source} has no data; check that it was written completely")
    lines = [everything[n].replace("\ufeff", "") for n in numbers]
    delimiter = _delimiter(lines, decimal)
    skipped, names = _preamble(lines, delimiter)
    if skipped > (names is not None):
        title = lines[0].strip(_BLANK)[:60]
        log.decisions.append(f"{source}: took the text above the data, {title!r}, for a title.")
    header, lines, rows = lines[skipped - 1], lines[skipped:], np.array(numbers[skipped:]) + 1
    if not lines:
        raise InputError(f"{source} has a header but no data; check that it was written completely")
    if empty := sum(not line.strip(_BLANK) for line in everything[rows[0] : rows[-1]]):
        log.decisions.append(f"{source}: passed over {empty:,} empty rows.")
    restarts = []
    if names and header in lines:
        keep = np.array([line != header for line in lines])
        restarts = np.cumsum(keep)[~keep].tolist()
        lines, rows = [line for line in lines if line != header], rows[keep]
    table = TextTable(source, [], names, rows, [line.strip() for line in comments], restarts)
    _fill(table, lines, delimiter, decimal)
    return table


def _comments(lines: list[str]) -> list[str]:
    """Comment lines. One that keeps coming back among names is a name, such as "#1"."""
    marked = Counter(line for line in lines if line.lstrip()[:1] in "#@&" and _COMMENT.match(line))
    plain = (line.strip() for line in reversed(lines) if line.strip() and line not in marked)
    among_names = not any(map(_is_number, re.split(r"[\s,;]+", next(plain, ""))))
    return [line for line, times in marked.items() if not (among_names and times > 1)]


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_ungrouped(cell)) or _GROUPED.fullmatch(cell))


def _ungrouped(cell: str) -> str:
    match = _SPELLED.fullmatch(cell)
    return cell.replace(match[2], "") if match and (match[3] or match[2] == " ") else cell


def _split(lines: list[str], delimiter: str | None) -> list[list[str]]:
    """Cells of each line. None splits at white space, and a newline does not split."""
    if delimiter is None or delimiter == "\n":
        rows = [line.split(delimiter) for line in lines]
        return [[cell.strip().strip('"') for cell in row] for row in rows]
    # One reader a line, so that a stray quotation mark cannot swallow the lines after it.
    parts = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
        for line in lines
    )
    return [[cell.strip() for cell in row] for row in parts]


def _body_sample(lines: list[str]) -> list[str]:
    body = lines[min(MOST_TITLE_LINES, len(lines) // 2) :]
    return body[:: max(1, len(body) // SAMPLE)]


def _delimiter(lines: list[str], decimal: str | None) -> str | None:
    sample = _body_sample(lines)

    def splits(delimiter: str | None) -> bool:
        return 2 * sum(len(row) > 1 for row in _split(sample, delimiter)) > len(sample)

    for delimiter in ";|":
        if splits(delimiter):
            return delimiter
    words = [row for row in _split(sample, None) if row]
    numeric = 2 * sum(all(map(_is_number, row)) for row in words) > len(words)
    if numeric and splits(None) and not any(row[0].endswith(",") for row in words):
        return "\t" if splits("\t") and all(" " not in line.strip() for line in sample) else None
    if splits("\t"):
        return "\t"
    # Under a header of one cell, "1,5" is a number with a decimal comma.
    above = [line for line in lines[:MOST_TITLE_LINES] if not _is_number(line.strip())]
    if (
        decimal is None
        and numeric
        and above
        and "," not in above[-1]
        and " " not in above[-1].strip()
    ):
        return None
    if decimal != "," and splits(","):
        return ","
    # Text alone is a name, which may have spaces in it.
    return None if numeric or all(_is_number(row[0]) for row in words) else "\n"


def _preamble(lines: list[str], delimiter: str | None) -> tuple[int, list[str] | None]:
    """The number of lines above the data, and the header among them."""
    body = _split(_body_sample(lines), delimiter)
    width = Counter(map(len, body)).most_common(1)[0][0]
    body = [row for row in body if len(row) == width]
    numeric = [2 * sum(_is_number(row[k]) for row in body) > len(body) for k in range(width)]
    top = _split(lines[:MOST_TITLE_LINES], delimiter)

    def is_data(number: int, row: list[str]) -> bool:
        if not any(numeric):  # a line of names is data if it comes again
            return len(row) == width and lines[number] in lines[number + 1 :]
        cells = [cell for cell, wanted in zip(row, numeric, strict=False) if wanted]
        if number == 0 and row[1:] and row[1:] == [str(k) for k in range(width - 1)] and not row[0]:
            return False  # pandas' default header over an index
        if number == 0 and width > 1 and row == [str(k) for k in range(width)]:
            return not all("." in cell or "," in cell for cell in body[-1])
        if number and len(row) == len(top[number - 1]) == width and all(top[number - 1][1:]):
            seen = [
                row[k] in {other[k] for other in body[1:]} for k in range(width) if not numeric[k]
            ]
            if any(seen) or any(map(_is_number, cells)):  # under a header, so damaged data
                return True
        # A row that begins with a number is data, even if damaged; that gets its own error later.
        filled = [cell for cell in cells if cell]
        return any(map(_is_number, filled[:1])) and (len(row) == width or all(map(_is_number, row)))

    skipped = next((k for k, row in enumerate(top) if is_data(k, row)), 1)
    if skipped == 0:
        return 0, None
    header = top[skipped - 1]
    if skipped > 1 and len(top[skipped - 2]) == len(header) and all(map(_UNITS.fullmatch, header)):
        units = [unit.strip("()[]-") for unit in header]
        header = [
            name + f" ({unit})" * bool(unit and "(" not in name)
            for name, unit in zip(top[skipped - 2], units, strict=True)
        ]
    if delimiter is None and len(header) != width:
        header = re.findall(r"\S+(?:\s+[(\[]\S*[)\]])?", lines[skipped - 1])
    if len(header) == width - 1 > 0 and all(row[0].isdigit() for row in body):
        header = ["", *header]  # R leaves the row names without a heading
    if width == 1:
        header = [lines[skipped - 1].strip(_BLANK)]
    names = [unicodedata.normalize("NFKC", name) for name in header]
    return skipped, names if len(names) == width else None


def _fill(table: TextTable, lines: list[str], delimiter: str | None, decimal: str | None) -> None:
    sample = [
        cell for row in _split(lines[:: max(1, len(lines) // SAMPLE)], delimiter) for cell in row
    ]
    if delimiter != "\n" and decimal != "," and not any(map(_is_padded, sample)):
        try:
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            pass  # names, decimal commas or damage: the slower route finds out which
        else:
            table.columns = list(values.T)
            return
    rows = _split(lines, delimiter)
    width = Counter(map(len, rows)).most_common(1)[0][0]
    for number, row in enumerate(rows):
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{table.where(number)} has {len(row)} columns, where most lines have {width}; "
                "mend or remove the line, which may have been cut short"
            )
    cells = [[row[k] for row in rows] for k in range(width)]
    used = [k for k in range(width) if any(cells[k])]
    table.names = table.names and [table.names[k] for k in used if k < len(table.names)]
    table.columns = [_column(table, cells[k], decimal) for k in used]


def _is_padded(cell: str) -> bool:
    return len(cell) > 1 and cell[0] == "0" and cell.isdigit()


def _column(table: TextTable, cells: list[str], decimal: str | None) -> np.ndarray:
    """Numbers if most cells are numbers, and names otherwise. A missing number becomes NaN."""
    kinds = Counter(cells)
    numbers = {cell for cell in kinds if _is_number(cell)}
    bits = all(set(cell) <= {"0", "1"} for cell in kinds) and any(map(_is_padded, kinds))
    if bits or 2 * sum(kinds[cell] for cell in numbers) <= len(cells):
        return np.array(["" if cell.lower() in _MISSING else cell for cell in cells])
    if any(_ungrouped(cell) != cell for cell in numbers):
        return _column(table, [_ungrouped(cell) for cell in cells], decimal)
    commas = [cell for cell in numbers if "," in cell]
    grouped = bool(commas) and all(map(_GROUPED.fullmatch, commas))
    if decimal is None and commas and any("." in cell for cell in numbers):
        raise InputError(
            f"{table.where(cells.index(commas[0]))}: {commas[0]!r} has a comma, but other numbers "
            "in its column have a point; use one decimal mark, or give --decimal"
        )
    if decimal is None and grouped and len(commas) < len(numbers):
        raise InputError(
            f"{table.where(cells.index(commas[0]))}: the comma in {commas[0]!r} may mark "
            "thousands or decimals; give --decimal . or --decimal ,"
        )
    values = {}
    for cell in kinds:
        plain = cell.replace(",", "") if decimal == "." and grouped else cell
        plain = plain.replace(".", "") if decimal == "," else plain
        plain = plain if decimal == "." else plain.replace(",", ".")
        plain = plain.lower().replace("d", "e").replace("\N{MINUS SIGN}", "-")
        if cell.lower() not in _MISSING and not (cell in numbers and _is_float(plain)):
            raise InputError(
                f"{table.where(cells.index(cell))}: {cell[:40]!r} is not a number like the rest "
                "of its column; mend or remove the line"
            )
        values[cell] = np.nan if cell.lower() in _MISSING else float(plain)
    return np.array([values[cell] for cell in cells])


def _is_float(text: str) -> bool:
    return "," not in text and _NUMBER.fullmatch(text) is not None


def single_row_as_column(table: TextTable) -> TextTable:
    """A trajectory written on one line."""
    if table.lines is None or len(table.lines) > 1 or table.names or len(table.columns) < 2:
        return table
    lines = np.repeat(table.lines, len(table.columns))
    return TextTable(table.source, [np.concatenate(table.columns)], lines=lines)
