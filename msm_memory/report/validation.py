"""The figures and the table that validate the basins of a KineticsResult."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.basin_schemes import scheme_of
from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.analysis.kinetics.estimators import CURVE_SAMPLES
from msm_memory.analysis.kinetics.scheme_checks import SchemeChecks
from msm_memory.analysis.kinetics.subsets import Part, Subsets
from msm_memory.plots.estimates import KEY
from msm_memory.plots.validation import plot_against_data, plot_basin_decay, plot_basin_stays
from msm_memory.report.document import SIZES, Drawing, side_by_side
from msm_memory.results.kinetics import KineticsResult
from msm_memory.results.render.records import plain
from msm_memory.support.units import Clock

# Of the data. Each doubling should narrow an interval by the root of two.
SHARES = 1 / 8, 1 / 4, 1 / 2, 3 / 4
# Basins with a panel or a curve of their own: two rows of three.
MOST_SHOWN = 6

DECAY = (
    "Chapman-Kolmogorov test: the chance to be in a basin again after a time, in the runs (95% "
    "intervals) and by the rate matrix. The band is the tolerance."
)
STAYS = (
    "Dwell times, without the briefest stays, which may be recrossings. In a Markovian basin they "
    "follow a straight line; a trap makes a long tail."
)
AMOUNT = (
    "The main numbers from a part of the data: the start of a single run, or some of several. A "
    "point is missing where that part does not show the process or the basin."
)


def validation_drawings(result: KineticsResult) -> tuple[list[Drawing], list[dict[str, Any]]]:
    """With the rows of the table of the main numbers against the amount of data."""
    basins, drawings = result.basins, []
    clock = Clock(result.dt, basins.rates.time_unit)
    if behind := scheme_of(result.dynamics, basins):
        checks = SchemeChecks(behind.intervals.scheme)
        # A basin that fails a check is always among those shown.
        misses = filter(None, [checks.chapman_kolmogorov_miss(), checks.dwell_miss()])
        ranked = dict.fromkeys(
            [*(miss.basin for miss in misses), *np.argsort(behind.numbers).tolist()]
        )
        shown = sorted(list(ranked)[:MOST_SHOWN], key=behind.numbers.__getitem__)
        some = f" Shown are {len(shown)} of the {len(ranked)} basins." * (len(shown) < len(ranked))
        for name, plot, caption in (
            ("chapman_kolmogorov", plot_basin_decay, DECAY),
            ("dwell_times", plot_basin_stays, STAYS),
        ):
            panels = {
                f"{name}_{number}": partial(plot, checks, k, basins.names[number], clock)
                for k, number in zip(shown, behind.numbers[shown], strict=True)
            }
            drawings.append(side_by_side(caption + some, panels, SIZES[3]))
    if not result.long_lag_timescales.estimate[:1].any():
        return drawings, []
    parts, quoted = _parts(result), _quoted(result)
    panels = {
        "data_timescale": partial(
            plot_against_data, parts, range(1), quoted[:1], "Slowest timescale"
        )
    }
    if len(basins.timescales):
        places = range(1, min(len(quoted), 1 + MOST_SHOWN))
        own = [quoted[k] for k in places]
        panels["data_populations"] = partial(plot_against_data, parts, places, own, "Populations")
    return [*drawings, side_by_side(f"{AMOUNT} {KEY}", panels)], _rows(parts, quoted)


def _parts(result: KineticsResult) -> dict[str, Part]:
    subsets = Subsets(result.dynamics, result.basins, result.frames)
    parts = {f"{100 * share:g}%": subsets.some(share, CURVE_SAMPLES) for share in SHARES}
    if result.validation and (run := result.validation.key_run) is not None:
        parts[f"without\nrun {run}"] = subsets.without(run, CURVE_SAMPLES)
    return parts


def _quoted(result: KineticsResult) -> list[LongLagEstimate]:
    """In the order of ``Part.values``, each with its name."""
    basins = result.basins
    slowest = result.long_lag_timescales.entry(0, result.dt, basins.rates.time_unit)
    shares = [
        replace(basins.populations.entry(k), name=f"basin {x}") for k, x in enumerate(basins.names)
    ]
    return [replace(slowest, name="process 1"), *shares]


def _rows(parts: dict[str, Part], quoted: list[LongLagEstimate]) -> list[dict[str, Any]]:
    rows = [
        {"data": name.replace("\n", " "), "quantity": "population" if k else "timescale"}
        | {"of": own.name, "estimate": scale * part.values[k], "log_error": part.errors[k]}
        | {"unit": unit}
        for name, part in parts.items()
        for k, own in enumerate(quoted)
        for unit, scale in [own.shown_unit()]
    ]
    return list(plain(rows))
