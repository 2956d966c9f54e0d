"""One self-contained HTML file: the verdict, figures, tables, warnings, settings and method."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from html import escape
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from msm_memory import plots
from msm_memory.plots.style import grid
from msm_memory.render import markup
from msm_memory.render.markup import tag
from msm_memory.render.page import Page
from msm_memory.render.ranking import ranked_places
from msm_memory.render.tables import Table
from msm_memory.render.whole_pages import result_page, scan_page
from msm_memory.report.plane import Plane
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.refinement import RefinementResult
from msm_memory.results.scan import LagScanResult
from msm_memory.support.errors import plural
from msm_memory.support.progress import track
from msm_memory.support.units import Clock

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
header { border-left: 6px solid #0072B2; padding: .2rem 1.2rem; background: #f3f7fa }
h1 { font-size: 1.6rem } h2 { margin-top: 2rem; font-size: 1.25rem }
figure { margin: 1.5rem 0 } img { max-width: 100% } figcaption, small { color: #555 }
table { border-collapse: collapse; margin: 1.2rem 0 .3rem; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; white-space: nowrap }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child, .settings td, .settings th { text-align: left }
"""
CITATION = (
    'S. Bacallado, "Bayesian analysis of variable-order, reversible Markov chains", '
    "Annals of Statistics 39 (2011) 838-864, doi:10.1214/10-AOS857."
)
METHOD = (
    "Reversible Markov chains of first, variable and higher order were compared by their evidence "
    "under the conjugate prior of Bacallado (2011), {prior}, conditioned on the start of each run "
    "and averaged over the offsets of the lag. The Bayes factor averages over the sets of states "
    "with memory. It was joined, at an overall level of 1%, by a martingale test of whether the "
    'past at any depth predicts the slow processes; "markovian" means that this effect is bounded '
    "within {tolerance:g}% as far back as stated. Long-lag timescales come from the ratio of "
    "correlations at two times, with 95% jackknife intervals. "
    "Other intervals are equal-tailed 95% credible intervals from {n_samples:,} "
    "posterior draws. Computed with msm_memory {version}."
)

Reported = MemoryTestResult | LagScanResult | RefinementResult
# A caption, the number of panels, and what draws them.
Drawing = tuple[str, int, Callable[[list[Axes]], object]]


def report(result: MemoryTestResult | LagScanResult, dtrajs: Any, plane: Plane | None) -> str:
    if isinstance(result, LagScanResult):
        page = scan_page(result)
        drawings = list(_scan_drawings(result, dtrajs, plane))
    else:
        page = result_page(result)
        drawings = list(_drawings(result, dtrajs, plane))
    centred = result.settings["prior"] == "centred"
    method = METHOD.format_map(
        result.settings
        | {"prior": "centred on the first-order fit" if centred else "with uniform weights"}
        | {"tolerance": 100 * result.settings["tolerance"], "version": result.provenance["version"]}
    )
    return assemble(result, page, drawings, method)


def assemble(result: Reported, page: Page, drawings: list[Drawing], method: str) -> str:
    """The document around a page and its figures."""
    count = len(page.warnings)
    pointer = (
        f'<p><a href="#warnings">Read the {plural(count, "warning")}.</a></p>' if count else ""
    )
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"{tag('title', page.headline)}<style>{STYLE}</style></head><body>",
        f"<header>{markup.summary(page, 'h1')}{pointer}</header>",
        markup.table(page.answer) + markup.facts(page),
        *(
            markup.bullets(title, items, "h2")
            for title, items in page.lists.items()
            if title != "Input"
        ),
        tag("h2", "Figures"),
        *(_figure(*drawing) for drawing in track(drawings, "figures")),
        tag("h2", "Numbers"),
        *map(markup.table, page.tables),
        '<section id="warnings">',
        markup.bullets("Warnings", page.warnings or ["None."], "h2"),
        '</section><section class="settings">',
        tag("h2", "Settings"),
        markup.bullets("Input", page.lists["Input"], "h3"),
        *map(markup.table, _settings(result)),
        f"</section>{tag('h2', 'Method')}{tag('p', method)}{tag('p', CITATION)}</body></html>",
    ]
    return "\n".join(parts) + "\n"


def _settings(result: Reported) -> list[Table]:
    command = result.provenance.get("command", {})
    flags = {
        "--" + k.replace("_", "-"): v for k, v in command.items() if k not in ("inputs", "command")
    }
    chosen = {
        k: v for k, v in (flags or result.settings).items() if v is not None and v is not False
    }
    files = result.provenance.get("files", [])
    rows = [[f["name"], f"{f['bytes']:,}", f.get("sha256", "-")[:16]] for f in files[:50]]
    more = f"The first 50 of {len(files):,}; result.json has them all." if len(files) > 50 else ""
    return [
        Table("Options", ["option", "value"], [[key, str(value)] for key, value in chosen.items()]),
        Table("Files", ["name", "bytes", "SHA-256 begins"], rows, more),
    ]


def _figure(caption: str, n: int, draw: Callable[[list[Axes]], object]) -> str:
    figure, buffer = Figure(layout="constrained"), io.BytesIO()
    axes = grid(figure, n)
    if n == 2:
        figure.set_size_inches(10.2, 4.0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the exact names
        draw(axes)
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    data, width = base64.b64encode(buffer.getvalue()).decode(), round(96 * figure.get_figwidth())
    image = f'<img alt="{escape(caption)}" width="{width}" src="data:image/png;base64,{data}">'
    return f"<figure>{image}{tag('figcaption', caption)}</figure>"


def _where(result: MemoryTestResult, dtrajs: Any, plane: Plane | None) -> Iterator[Drawing]:
    at = f"At a lag of {Clock(result.dt).text(result.lagtime)}"
    yield (
        f"{at}: evidence for each model, and for memory by state (orange: has memory).",
        2,
        lambda axes: (
            plots.plot_evidences(result, axes[0]),
            plots.plot_state_memory(result, axes[1]),
        ),
    )

    def draw(axes: list[Axes]) -> None:
        plots.plot_next_state(result, ax=axes[0])
        if plane is not None:
            plots.plot_memory_map(result, dtrajs, plane.runs, plane.labels, axes[1])

    caption = (
        f"{at}: the state that ranks highest. Without memory, every row would be like the last."
    )
    yield caption, 1 + (plane is not None), draw


def _drawings(result: MemoryTestResult, dtrajs: Any, plane: Plane | None) -> Iterator[Drawing]:
    yield from _where(result, dtrajs, plane)
    if len(result.states) == 1:
        return
    if result.whole_past is not None:
        yield (
            "What the past does to the slow timescales, by how far back one looks.",
            1,
            lambda axes: plots.plot_memory_depth(result, axes[0]),
        )
    ranked = result.states[ranked_places(result)[:3]].tolist()
    if result.models["first"].sampling:
        processes = range(1, 1 + min(3, len(result.states) - 1, result.settings["n_timescales"]))
        for quantity, items, caption in (
            ("timescale", processes, "Posteriors of the slowest implied timescales."),
            ("eigenvalue", processes, "Posteriors of their eigenvalues."),
            (
                "stationary",
                ranked,
                "Posteriors of the stationary probabilities of the states that rank highest.",
            ),
        ):

            def draw(axes: list[Axes], quantity: str = quantity, items: Any = items) -> None:
                for item, ax in zip(items, axes, strict=True):
                    plots.plot_posterior(result, quantity, item, ax)

            yield caption, len(items), draw
    test = result.chapman_kolmogorov(dtrajs)
    misses = ", ".join(f"{name} {value:.1f}" for name, value in test.deviations.items())
    yield (
        f"Chapman-Kolmogorov test. Largest miss, in standard errors of the data: {misses}.",
        len(test.sets),
        lambda axes: plots.plot_chapman_kolmogorov(test, axes),
    )
    yield (
        "Dwell times in the states that rank highest. Without memory they follow a straight line.",
        len(ranked),
        lambda axes: [
            plots.plot_dwell_times(result, s, dtrajs, ax)
            for s, ax in zip(ranked, axes, strict=True)
        ],
    )


def _scan_drawings(scan: LagScanResult, dtrajs: Any, plane: Plane | None) -> Iterator[Drawing]:
    most = max(len(result.states) for result in scan.results.values())
    yield (
        "Implied timescales with 95% intervals. A model holds where its curves level off.",
        max(1, min(3, most - 1, scan.settings["n_timescales"])),
        lambda axes: plots.plot_timescales(scan, axes),
    )
    yield from _where(scan.results[scan.memory_lagtime or min(scan.results)], dtrajs, plane)
