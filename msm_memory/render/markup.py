"""A page as HTML. Every piece of text is escaped here."""

from html import escape

from msm_memory.render.page import Page
from msm_memory.render.tables import Table


def tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def summary(page: Page, heading: str = "h3") -> str:
    facts = "".join(
        f"<li>{tag('b', label + ':')} {escape(text)}</li>" for label, text in page.findings
    )
    lead = tag("p", " ".join(page.lead)) if page.lead else ""
    return tag(heading, page.headline) + lead + (f"<ul>{facts}</ul>" if facts else "")


def table(content: Table) -> str:
    head = "".join(tag("th", cell) for cell in content.header)
    rows = "".join(f"<tr>{''.join(tag('td', cell) for cell in row)}</tr>" for row in content.rows)
    footnote = f"<p>{tag('small', content.footnote)}</p>" if content.footnote else ""
    caption = tag("caption", content.title)
    return f"<table>{caption}<thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>{footnote}"


def bullets(title: str, items: list[str], heading: str = "h4") -> str:
    entries = "".join(tag("li", item) for item in items)
    return f"{tag(heading, title)}<ul>{entries}</ul>" if items else ""


def as_html(page: Page) -> str:
    """A fragment for a notebook."""
    lists = (bullets(*entry) for entry in (page.lists | {"Warnings": page.warnings}).items())
    # These classes keep MathJax from reading dollar signs in state names.
    body = summary(page) + "".join(map(table, page.tables)) + "".join(lists)
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
