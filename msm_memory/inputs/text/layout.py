"""Finding the comments, the delimiter, the title and the header of a text table."""

import re
import unicodedata
from collections import Counter
from itertools import pairwise

from msm_memory.inputs.tables.table import Use
from msm_memory.inputs.tables.vocabulary import use_by_name
from msm_memory.inputs.text.cells import (
    SAMPLE,
    are_mixed_labels,
    is_number,
    numbers_before_words,
    split_cells,
)

MOST_TITLE_LINES = 30
_UNITS = re.compile(
    r"|-|%|[(\[].*[)\]]|[fpnum]?s|(nm|\N{LATIN CAPITAL LETTER A WITH RING ABOVE})(\^?[23])?|rad"
    r"|deg(rees)?|K|bar|k(J|cal)/mole?|g/mL|ns/day",
    re.IGNORECASE,
)
# "#" but not a spreadsheet's error, and the directives of GROMACS's .xvg files.
_COMMENT = re.compile(r"\s*(#(?!N/A|NAME\?|[A-Z/0]+!)|@(\s|TYPE|[a-z])|&\s*$)")
BLANK = ' \t\f\v,;|"\ufeff\x1a'


def find_comments(lines: list[str]) -> list[str]:
    """Comment lines. One that keeps coming back among names is a name, such as "#1"."""
    marked = Counter(line for line in lines if line.lstrip()[:1] in "#@&" and _COMMENT.match(line))
    plain = (line.strip() for line in reversed(lines) if line.strip() and line not in marked)
    among_names = not any(map(is_number, re.split(r"[\s,;]+", next(plain, ""))))
    return [line for line, times in marked.items() if not (among_names and times > 1)]


def _body_sample(lines: list[str]) -> list[str]:
    body = lines[min(MOST_TITLE_LINES, len(lines) // 2) :]
    return body[:: max(1, len(body) // SAMPLE)]


def find_delimiter(lines: list[str], decimal: str | None) -> str | None:
    sample = _body_sample(lines)

    def splits(delimiter: str | None) -> bool:
        return 2 * sum(len(row) > 1 for row in split_cells(sample, delimiter)) > len(sample)

    for delimiter in ";|":
        if splits(delimiter):
            return delimiter
    words = [row for row in split_cells(sample, None) if row]
    numeric = 2 * sum(all(map(is_number, row)) for row in words) > len(words)
    if numeric and splits(None) and not any(row[0].endswith(",") for row in words):
        return "\t" if splits("\t") and all(" " not in line.strip() for line in sample) else None
    if splits("\t"):
        return "\t"
    # Under a header of one cell, "1,5" is a number with a decimal comma.
    above = [line for line in lines[:MOST_TITLE_LINES] if not is_number(line.strip())]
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
    # A name with spaces in it has no fractions, and at most one number.
    if all(sum(is_number(x) + (is_number(x) and "." in x) for x in row) > 1 for row in words):
        return None
    top = lines[0].split()
    headed = len(top) > 1 and not any(map(is_number, top)) and any(map(use_by_name, top))
    headed = headed and not all(row[0].lower() == top[0].lower() for row in words)  # "state 1"
    if headed and all(len(row) == len(top) and any(map(is_number, row)) for row in words):
        return None
    # Text alone is a name, which may have spaces in it.
    return None if numeric or all(is_number(row[0]) for row in words) else "\n"


def find_preamble(lines: list[str], delimiter: str | None) -> tuple[int, list[str] | None]:
    """The number of lines above the data, and the header among them."""
    body = split_cells(_body_sample(lines), delimiter)
    width = Counter(map(len, body)).most_common(1)[0][0]
    remarks = delimiter is None and any(len(row) != width for row in body)
    if remarks := remarks and numbers_before_words(body) > 0:
        width = numbers_before_words(body)
    body = [row[:width] for row in body if len(row) == width or (remarks and len(row) > width)]
    numeric = [2 * sum(is_number(row[k]) for row in body) > len(body) for k in range(width)]
    top = split_cells(lines[:MOST_TITLE_LINES], delimiter)

    def is_data(number: int, row: list[str]) -> bool:
        if not any(numeric):  # a line of names is data if it comes again
            return len(row) == width and lines[number] in lines[number + 1 :]
        if number and width > 1 and _are_units(row) and not any(map(is_number, row)):
            return False
        if width == 1 == len(row) and not is_number(row[0]) and _is_label(lines, number):
            return True
        if any(row[width:]) and all(map(is_number, row[:width])) and not is_number(row[width]):
            return True  # numbers and a remark
        cells = [cell for cell, wanted in zip(row, numeric, strict=False) if wanted]
        if number == 0 and row[1:] and row[1:] == [str(k) for k in range(width - 1)] and not row[0]:
            return False  # pandas' default header over an index
        if number == 0 and width > 1 and row == [str(k) for k in range(width)]:
            # pandas' default header, unless it may be a row such as (run, frame, state)
            return not all("." in x or "," in x for x in body[-1]) and (width < 4 or not delimiter)
        if number and len(row) == len(top[number - 1]) == width and all(top[number - 1][1:]):
            seen = [
                row[k] in {other[k] for other in body[1:]} for k in range(width) if not numeric[k]
            ]
            if any(seen) or any(map(is_number, cells)):  # under a header, so damaged data
                return True
        # A row that begins with a number is data, even if damaged; that gets its own error later.
        filled = [cell for cell in cells if cell]
        return any(map(is_number, filled[:1])) and (len(row) == width or all(map(is_number, row)))

    skipped = next((k for k, row in enumerate(top) if is_data(k, row)), 1)
    if skipped == 0:
        return 0, None
    header = top[skipped - 1]
    if skipped > 1 and len(top[skipped - 2]) == len(header) and _are_units(header):
        units = [unit.strip("()[]-") for unit in header]
        header = [
            name + f" ({unit})" * bool(unit and "(" not in name)
            for name, unit in zip(top[skipped - 2], units, strict=True)
        ]
    if delimiter is None and len(header) != width:
        header = header_words(lines[skipped - 1])
    if len(header) == width - 1 > 0 and all(row[0].isdigit() for row in body):
        header = ["", *header]  # R leaves the row names without a heading
    if width == 1 and not remarks:
        header = [lines[skipped - 1].strip(BLANK)]
    # A spreadsheet that saves an OpenMM file again keeps #"Step" as the first name.
    names = [unicodedata.normalize("NFKC", re.sub(r'^#"(.*)"$', r"\1", name)) for name in header]
    # The last heading may be that of remarks, which most rows lack.
    spare = len(names) == width + 1 and (remarks or use_by_name(names[-1]) is Use.REMARK)
    return skipped, names if len(names) == width or spare else None


def _are_units(row: list[str]) -> bool:
    return all(_UNITS.fullmatch(cell.strip()) for cell in row)


def header_words(line: str) -> list[str]:
    """The names in a line that white space divides. A unit belongs to the name before it."""
    return [x.strip('"') for x in re.findall(r'"[^"]*"|\S+(?:\s+[(\[]\S*[)\]])?', line)]


def _is_label(lines: list[str], number: int) -> bool:
    """Whether a word above a column of numbers is a state. A header never follows itself."""
    word, kinds = lines[number], Counter(line.strip() for line in lines[number:])
    if kinds[word.strip()] < 2 or not are_mixed_labels(kinds):
        return False
    words = [x for x in kinds if not is_number(x)]
    return len(words) > 1 or any(a == b == word for a, b in pairwise(lines))
