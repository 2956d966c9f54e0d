"""A page as plain text, for a terminal."""

from msm_memory.render.page import Page
from msm_memory.render.tables import Table
from msm_memory.support.errors import printable
from msm_memory.support.wrapping import wrap


def as_text(page: Page, warnings: bool = True) -> str:
    blocks = [[printable(page.headline), *(wrap(sentence) for sentence in page.lead)]]
    if page.findings:
        width = max(len(label) for label, _ in page.findings) + 2
        blocks.append([wrap(text, f"{label}:".ljust(width)) for label, text in page.findings])
    blocks += map(_table, page.tables)
    for title, items in (page.lists | {"Warnings": page.warnings if warnings else []}).items():
        if items:
            blocks.append([title, *(wrap(item, "  - ") for item in items)])
    return "\n\n".join("\n".join(block) for block in blocks)


def _table(table: Table) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in [table.header, *table.rows]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
    return [table.title, *lines, *([wrap(table.footnote, "  ")] if table.footnote else [])]
