"""A page as plain text for a terminal, with its warnings apart."""

import re
import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest

from msm_memory.results.render.page import (
    MOST_ROOM,
    Bullets,
    Facts,
    Page,
    Part,
    Suggester,
    Table,
    Text,
    tidy,
)
from msm_memory.support.errors import plural, printable
from msm_memory.support.wrapping import WIDTH, fit, wrap

# The lines of a screen, with its warnings: what a terminal on a laptop shows without scrolling.
HEIGHT = 35
# Left free unless warnings need them, for the notices of long work that come before the result.
SPARE = 2
WARNING = "warning: "

# Wraps a text, given what its first line begins with.
Wrapper = Callable[[str, str], list[str]]


def as_text(page: Page, suggest: Suggester) -> tuple[str, str]:
    """All of it. A warning stays on one line, for scripts that search for it."""
    blocks = _paragraphs(page, page.in_full(), suggest, _wrapped)
    text = "\n\n".join(map("\n".join, blocks))
    return text, "\n".join(WARNING + printable(note) for note in page.warnings)


def as_screen(page: Page, suggest: Suggester) -> tuple[str, str]:
    """Within HEIGHT and WIDTH. Rows give way to warnings, and then blank lines do."""
    for room in range(MOST_ROOM, -1, -1):
        blocks = _paragraphs(page, page.on_screen(room), suggest, partial(fit, most_lines=2 + room))
        lines = [line for block in blocks for line in ["", *block]][1:]
        notes = _warnings(*page.brief_warnings, None)
        if len(lines) + len(notes) <= HEIGHT - SPARE:
            return "\n".join(lines), "\n".join(notes)
    if len(lines) + len(notes) > HEIGHT:
        lines = [line for line in lines if line]
    return "\n".join(lines), "\n".join(_squeezed(page, HEIGHT - len(lines)))


def parts_as_text(parts: list[Part]) -> str:
    """Some parts of a page, in full."""
    return "\n".join(line for part in tidy([*parts]) for line in _lines(part, _wrapped))


def _wrapped(text: str, lead: str) -> list[str]:
    return wrap(text, lead).splitlines()


def _squeezed(page: Page, height: int) -> list[str]:
    """The warnings in so many lines: each cut shorter, and at last only the first of them."""
    for most_lines in (None, 3, 2, 1):
        if len(notes := _warnings(*page.brief_warnings, most_lines)) <= height:
            return notes
    n = max(height - 1, 0)
    notes_left, unlisted = page.brief_warnings
    return _warnings(notes_left[:n], unlisted + len(notes_left) - n, 1)


def _warnings(notes: Sequence[str], unlisted: int, most_lines: int | None) -> list[str]:
    lines = [line for note in notes for line in fit(note, WARNING, most_lines)]
    if unlisted:
        further = plural(unlisted, "further warning")  # models not yet drawn can add some
        lines.append(f"{WARNING}The full output has at least {further}.")
    return lines


def _paragraphs(
    page: Page, parts: list[Part], suggest: Suggester, lines_of: Wrapper
) -> list[list[str]]:
    paragraphs = [fit(page.headline)]
    for part in parts:
        if isinstance(part, Text) and part is parts[0]:
            paragraphs[0] += _lines(part, lines_of)
        else:
            paragraphs.append(_lines(part, lines_of))
    paragraphs.append(suggest(*page.step) if page.step else [])
    return [lines for lines in paragraphs if lines]


def _lines(part: Part, lines_of: Wrapper) -> list[str]:
    match part:
        case Text(sentences):
            return wrap(" ".join(sentences)).splitlines()
        case Facts(facts):
            width = max(len(label) for label, _ in facts) + 2
            return [x for label, text in facts for x in lines_of(text, f"{label}:".ljust(width))]
        case Bullets(title, items):
            return [title, *(line for item in items for line in lines_of(item, "  - "))]
        case Table():
            return _table(part)


def _table(table: Table) -> list[str]:
    """In a table that is too wide, the cells of the widest columns run on to further lines."""
    rows = [[printable(cell) for cell in row] for row in [table.header, *table.rows] if row]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    while sum(widths) + 2 * len(widths) > WIDTH and max(widths) > 1:
        widths[widths.index(max(widths))] -= 1
    align, lines = str.ljust if table.ragged else str.rjust, []
    for row in rows:
        for first, *rest in zip_longest(*map(_cell, row, widths), fillvalue=""):
            cells = [first.ljust(widths[0]), *map(align, rest, widths[1:])]
            lines.append(("  " + "  ".join(cells)).rstrip())
    return [*fit(table.title), *lines, *wrap(table.footnote, "  ").splitlines()]


def _cell(text: str, width: int) -> list[str]:
    """Its lines. They break between phrases if they can, so that an interval stays in one piece."""
    if len(text) <= width:
        return [text]
    lines: list[str] = []
    for phrase in re.split(r"(?<=[,;]) | (?=\()", text):
        if lines and len(lines[-1]) + 1 + len(phrase) <= width:
            lines[-1] += f" {phrase}"
        else:
            lines += textwrap.wrap(phrase, width)
    return lines
