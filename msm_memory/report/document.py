"""One self-contained HTML file: the answer first, and all that it rests on folded away below."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from msm_memory.results.render.markup import bullets, folded, parts_html, tag
from msm_memory.results.render.page import (
    ANSWER,
    HEADER,
    SETTINGS,
    Bullets,
    Page,
    Part,
    Table,
    tidy,
)
from msm_memory.support.atomic import Content
from msm_memory.support.errors import plural
from msm_memory.support.progress import track

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 62rem;
       margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere }
header { border-left: 6px solid #0072B2; padding: .1rem 1rem; background: #f3f7fa }
h1 { font-size: 1.5rem; line-height: 1.25; margin: .7rem 0 }
h2 { margin: 1.8rem 0 .5rem; font-size: 1.25rem } ul { padding-left: 1.3rem }
figure { margin: 1.2rem 0 } figcaption, small { color: #555; font-size: .9rem }
.panels { display: flex; flex-wrap: wrap; align-items: flex-start; gap: .5rem }
img { max-width: 100%; min-width: 0 } .scrolls { overflow-x: auto }
table { border-collapse: collapse; margin: 1.2rem 0 .3rem; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; min-width: min(38rem, 85vw) }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #ddd;
         overflow-wrap: break-word }
th:first-child, td:first-child, .ragged td, .ragged th { text-align: left }
.numbers td + td, td:first-child { white-space: nowrap }
details { border-top: 1px solid #ddd; padding: .6rem 0 }
:not(details) + details { margin-top: 2rem }
summary { font-weight: 600; cursor: pointer }
@media (min-width: 40rem) { .ragged td:not(:last-child) { white-space: nowrap } }
@media (max-width: 40rem) { body { font-size: 15px } th, td { padding: .2rem .4rem } }
"""
# In inches, by the panels in a row. At 96 pixels an inch, a row fills the page's width.
SIZES = {1: (5.2, 3.6), 2: (4.9, 3.6), 3: (3.3, 3.1)}

# Text stays text in the files, for an editor of figures, and nothing in them changes by the day.
VECTOR_STYLE: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "msm_memory"}
VECTOR_METADATA = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


class Drawing(NamedTuple):
    """A figure of n panels. Those that have ``names`` are written as PDF and SVG files too."""

    caption: str
    n: int
    draw: Callable[[list[Axes]], object]
    names: Sequence[str] = ()
    size: tuple[float, float] | None = None


def side_by_side(caption: str, panels: dict[str, Any], size: Any = None) -> Drawing:
    """``panels`` has a function of the axes for the name of each file."""

    def draw(axes: list[Axes]) -> None:
        for plot, ax in zip(panels.values(), axes, strict=True):
            plot(ax)

    return Drawing(caption, len(panels), draw, list(panels), size)


@dataclass(frozen=True)
class Section:
    """The figures that go with the blocks of a page that name this title."""

    title: str
    drawings: Iterable[Drawing] = ()
    is_folded: bool = True


def document(
    page: Page,
    sections: list[Section],
    method: list[str],
    settings: dict[str, Any],
    provenance: dict[str, Any],
) -> dict[str, Content]:
    """The page and its figures' files, by name. ``method`` is a list of paragraphs.

    Sections that the page has and ``sections`` lacks are folded away, without figures.
    """
    files: dict[str, Content] = {}

    def parts(title: str) -> list[Part]:
        return tidy([block.in_report() for block in page.blocks if block.section == title])

    named = {section.title: section for section in sections}
    for block in page.blocks:
        if block.section not in (HEADER, SETTINGS):
            named.setdefault(block.section, Section(block.section))
    answer = named.pop(ANSWER, Section(ANSWER))
    in_sight = [
        _figures(answer.drawings, files) + parts_html(parts(ANSWER)),
        bullets("Warnings", page.brief_warnings.lines, "h2"),
    ]
    folds = {}
    for title, section in named.items():
        text = parts_html(_untitled(part, title) for part in parts(title))
        figures = _figures(section.drawings, files)
        if section.is_folded:
            folds[title] = figures + text
        elif text or figures:
            in_sight.append(tag("h2", title) + text + figures)
    folds |= {
        f"{plural(len(page.warnings), 'warning')} in full": bullets("", page.warnings),
        SETTINGS: parts_html(tidy([*parts(SETTINGS), *_settings(settings, provenance)]), "h3"),
        "Method": "".join(tag("p", paragraph) for paragraph in method),
    }
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"{tag('title', page.headline)}<style>{STYLE}</style></head><body>",
        f"<header>{tag('h1', page.headline)}{parts_html(parts(HEADER))}</header>",
        *(f"<section>{section}</section>" for section in in_sight if section),
        *(folded(title, content) for title, content in folds.items()),
        "</body></html>",
    ]
    return files | {"report.html": "\n".join(filter(None, lines)) + "\n"}


def _untitled(part: Part, title: str) -> Part:
    """A list does not repeat the title of its section."""
    return replace(part, title="") if isinstance(part, Bullets) and part.title == title else part


def _settings(settings: dict[str, Any], provenance: dict[str, Any]) -> list[Table]:
    command = provenance.get("command", {})
    flags = {
        "--" + k.replace("_", "-"): v for k, v in command.items() if k not in ("inputs", "command")
    }
    chosen = {k: v for k, v in (flags or settings).items() if v is not None and v is not False}
    options = [[key, str(value)] for key, value in chosen.items()]
    files = provenance.get("files", [])
    rows = [[f["name"], f"{f['bytes']:,}", f.get("sha256", "-")[:16]] for f in files[:50]]
    more = f"The first 50 of {len(files):,}; result.json has them all." if len(files) > 50 else ""
    return [
        Table("Options", ["option", "value"], options, ragged=True),
        Table("Files", ["name", "bytes", "SHA-256 begins"], rows, more, ragged=True),
    ]


def _figures(drawings: Iterable[Drawing], files: dict[str, Content]) -> str:
    """Their vector forms are added to ``files``."""
    return "\n".join(_figure(drawing, files) for drawing in track(list(drawings), "figures"))


def _figure(drawing: Drawing, files: dict[str, Content]) -> str:
    """Each panel is an image of its own, so that a narrow window can stack them."""
    caption, n, draw, names, size = drawing
    size = size or SIZES[2 if n == 4 else min(n, 3)]
    panels = [Figure(size, layout="constrained") for _ in range(n)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the exact names
        draw([panel.add_subplot() for panel in panels])
        images = "".join(_image(panel, caption) for panel in panels)
        for name, panel in zip(names, panels, strict=False):
            panel.set_layout_engine(None)  # the image has laid it out
            files |= {f"figures/{name}.{kind}": _vector(panel, kind) for kind in VECTOR_METADATA}
    return f'<figure><div class="panels">{images}</div>{tag("figcaption", caption)}</figure>'


def _image(panel: Figure, caption: str) -> str:
    buffer = io.BytesIO()
    panel.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    data, width = base64.b64encode(buffer.getvalue()).decode(), round(96 * panel.get_figwidth())
    text = escape(panel.axes[0].get_title() or caption)
    return f'<img alt="{text}" width="{width}" src="data:image/png;base64,{data}">'


def _vector(panel: Figure, kind: str) -> Content:
    buffer = io.BytesIO()
    with matplotlib.rc_context(VECTOR_STYLE):
        panel.savefig(buffer, format=kind, dpi=300, metadata=VECTOR_METADATA[kind])
    return lambda file: file.write(buffer.getvalue())
