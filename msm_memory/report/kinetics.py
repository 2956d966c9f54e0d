"""The report of a KineticsResult: the figures of a paper, each in files of its own too."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from msm_memory.analysis.kinetics.basin_schemes import frame_basins
from msm_memory.analysis.kinetics.distinguishing import Features, best_pair
from msm_memory.analysis.kinetics.waits import Curve, against_wait
from msm_memory.counting.frames import Frames
from msm_memory.counting.runs import Runs
from msm_memory.plots.against_wait import plot_against_wait, plot_changes, plot_two_systems
from msm_memory.plots.estimates import KEY
from msm_memory.plots.free_energy import plot_committor, plot_committor_map, plot_free_energy
from msm_memory.plots.network import plot_network, plot_rate_matrix
from msm_memory.plots.pathways import plot_flux, plot_pathways
from msm_memory.plots.plane import Plane, plane_of_columns, plane_of_features
from msm_memory.report.document import SIZES, Drawing, Section, document, side_by_side
from msm_memory.report.groups import Groups, weighted_groups
from msm_memory.report.methods import kinetics_method
from msm_memory.report.portraits import Portraits, with_structures
from msm_memory.report.restarts import restart_files
from msm_memory.report.validation import validation_drawings
from msm_memory.results.kinetics import KineticsResult
from msm_memory.results.render.comparison_tables import COMPARISON
from msm_memory.results.render.kinetics_page import NEXT_RUNS, TRANSITION, VALIDATION
from msm_memory.results.render.page import ANSWER, Text, always
from msm_memory.results.render.records import as_csv, plain
from msm_memory.support.arrays import Ints
from msm_memory.support.atomic import Content
from msm_memory.support.constants import MOST_LABELLED
from msm_memory.support.units import Clock

WAITS, DETAILS = "Against the lag", "Pathways and committors in numbers"
# The most ratios of rates in one panel.
MOST_RATIOS = 12

SURFACE = (
    "Free energy of the reweighted frames, above the lowest bin. Grey bins have frames but no "
    "positive weight. An outline holds 90% of a basin, and is dashed if its population has not "
    "converged. Barriers depend on the projection."
)
PROFILE = "Free energy of the reweighted frames, above the lowest bin, with the basins in colour."
BY_STATE = f"Free energy of each state, above the likeliest. {KEY}"
NETWORK = (
    "The basins, with their populations and the direct rates among them (95% intervals). With too "
    "few events, only the bounds are written. The table bounds the links that were not seen."
)
RING = (
    "The basins with their populations; a thicker link has more traffic, and what is dashed has "
    "not converged."
)
MATRIX = (
    "The direct rate from each basin to each other; a darker cell is faster, and * marks a rate "
    "that has not converged. A table at the end has the intervals, and bounds the empty cells."
)
FLUX = "Each link and each pathway has its share of the net flux, with a 95% interval in percent."
ALL_FILES = (
    "Beside this page are its figures as PDF and SVG, in the folder figures; its tables as CSV; "
    "and methods.txt, a paragraph with the settings and citations for a paper."
)


def kinetics_files(
    result: KineticsResult,
    dtrajs: Any,
    plane: Plane | None,
    features: Features | None,
    runs: Any,
    top: Any,
) -> dict[str, Content]:
    """All but those that the result writes itself. ``runs`` are the features as they were given."""
    portraits = Portraits()
    if features is not None:
        groups = _basin_groups(result)
        plane = plane or _plane(features, groups, runs, result.wait)
        portraits = with_structures(
            groups, features, runs, top, result.settings["random_state"], result.frames.digits
        )
    curves = against_wait(
        result.dynamics, result.long_lag_timescales, result.basins, result.transition
    )
    method = kinetics_method(result, dtrajs, runs)
    page = result._page()
    # The tables that a screen leaves out are long, and would push the figures out of sight.
    blocks = [
        replace(block, section=DETAILS)
        if block.section == TRANSITION and not block.screen
        else block
        for block in page.blocks
    ]
    starts, notes = restart_files(result.restarts or [], runs, top)
    blocks += [always(Text([ALL_FILES]), ANSWER), always(Text(list(map(str, notes))), NEXT_RUNS)]
    checks, by_amount = validation_drawings(result)
    page = replace(
        page, blocks=blocks, warnings=[*map(str, result.new_method_notes), *page.warnings]
    )
    sections = [
        Section(ANSWER, _opening(result, plane)),
        Section(portraits.title, is_folded=False),
        Section(TRANSITION, _transition(result, plane), is_folded=False),
        Section(VALIDATION, checks, is_folded=False),
        Section(WAITS, _waits(result, curves), is_folded=False),
        Section(COMPARISON, _two_systems(result), is_folded=False),
        Section(NEXT_RUNS, is_folded=False),
    ]
    files = document(portraits.added_to(page), sections, method, result.settings, result.provenance)
    files["against_wait.csv"] = as_csv(_rows(curves, Clock(result.dt)))
    files["against_data.csv"] = as_csv(by_amount)
    return files | starts | portraits.files | {"methods.txt": "\n\n".join(method) + "\n"}


def basins_by_frame(result: KineticsResult, frames: Frames) -> Ints:
    """The basin of each of the user's ``frames``, or -1.

    A frame that the fit left out, as it repeats another, counts as most of its state does.
    """
    known = dict(zip(result.states.tolist(), result.basins.assignments.tolist(), strict=True))
    numbers = frames.mapped(np.array([known.get(x, -1) for x in frames.states.tolist()])) - 1
    numbers[result.frames.digits > 0] = frame_basins(result.dynamics, result.basins)
    return numbers


def _basin_groups(result: KineticsResult) -> Groups:
    frames, basins = result.frames, result.basins
    weights = np.zeros(len(frames.digits))
    weights[frames.digits > 0] = result.dynamics.frame_weights()
    labels = basins.given_names or range(len(basins.names))
    return weighted_groups(
        "basin", labels, basins_by_frame(result, frames), frames.lengths, weights
    )


def _plane(features: Features, groups: Groups, runs: Any, wait: int) -> Plane | None:
    if len(features.names) <= 2:
        return plane_of_columns(features, range(len(features.names)))
    if len(groups.labels) == 1:  # there is nothing to tell apart
        return plane_of_features(runs if isinstance(runs, Runs) else features.runs, wait)
    return plane_of_columns(features, best_pair(features, groups.numbers, groups.weights))


def _is_flat(plane: Plane | None) -> bool:
    """Whether it has two coordinates."""
    return plane is not None and any(np.shape(run)[1:] == (2,) for run in plane.runs)


def _opening(result: KineticsResult, plane: Plane | None) -> Iterator[Drawing]:
    def draw(axes: list[Axes]) -> None:
        coordinates, labels = (plane.runs, plane.labels) if plane else (None, None)
        plot_free_energy(result, coordinates, labels, axes[0])
        plot_network(result, axes[1])

    surface = BY_STATE if plane is None else SURFACE if _is_flat(plane) else PROFILE
    are_many = len(result.basins.names) > MOST_LABELLED
    caption = f"(a) {surface} (b) {RING if are_many else NETWORK}"
    yield Drawing(caption, 2, draw, ["free_energy", "network"], (4.9, 4.0))
    if are_many:
        yield side_by_side(MATRIX, {"rates": partial(plot_rate_matrix, result.basins)}, (6.4, 4.8))


def _transition(result: KineticsResult, plane: Plane | None) -> Iterator[Drawing]:
    if (asked := result.transition) is None:
        return
    if any(len(path.steps) > 2 for path in asked.pathways):
        routes = {"flux": partial(plot_flux, asked), "pathways": partial(plot_pathways, asked)}
        yield side_by_side(FLUX, routes, (4.9, 4.4))
    panels = {"committor": partial(plot_committor, result, asked.committor)}
    if plane is not None and _is_flat(plane):
        panels["committor_map"] = partial(plot_committor_map, result, asked.committor, plane)
    caption = (
        f"The committor is the chance to reach {asked.target_name} before {asked.source_name}."
    )
    yield side_by_side(f"{caption} {KEY}", panels, SIZES[2])


def _waits(result: KineticsResult, curves: dict[str, list[Curve]]) -> Iterator[Drawing]:
    panels = {
        "wait_" + quantity.replace("-", " ").replace(" ", "_"): partial(
            plot_against_wait, quantity, own, Clock(result.dt)
        )
        for quantity, own in curves.items()
    }
    caption = (
        "A quantity has settled where its curve is level. Bars on the curves show the noise alone; "
        "the quoted intervals also allow for what still changes with the lag."
    )
    if "rate" in curves:
        caption += " Rates among basins are drawn only at the lags that are short enough for them."
    if panels:
        yield side_by_side(f"{caption} {KEY}", panels)


def _two_systems(result: KineticsResult) -> Iterator[Drawing]:
    if (found := result.comparison) is None or not (n := len(result.basins.timescales)):
        return
    populations = result.basins.populations, found.second_populations
    energies = found.free_energy_differences.entry(slice(1, None))
    best = np.argsort(-found.rate_ratios.events + np.eye(n + 1), axis=None, kind="stable")
    pairs = np.unravel_index(np.sort(best[: min(MOST_RATIOS, n * (n + 1))]), (n + 1, n + 1))
    names = result.basins.names
    basins = [f"basin {name}" for name in names[1:]]
    links = [f"{names[i]} to {names[j]}" for i, j in zip(*pairs, strict=True)]
    panels = {
        "two_systems_populations": partial(plot_two_systems, *populations),
        "two_systems_free_energies": partial(plot_changes, energies, basins, "Free energies"),
        "two_systems_rates": partial(plot_changes, found.rate_ratios.entry(pairs), links, "Rates"),
    }
    caption = (
        f"The two systems on the basins of the first. Free energies are above basin {names[0]}."
    )
    yield side_by_side(f"{caption} {KEY}", panels)


def _rows(curves: dict[str, list[Curve]], clock: Clock) -> list[dict[str, Any]]:
    rows, time = [], clock.unit.replace("frames", "frame")
    units = {"time": (clock.unit, clock.scale), "rate": (f"1/{time}", 1 / clock.scale)}
    for quantity, own in curves.items():
        for curve in own:
            unit, scale = units.get(curve.quoted.unit, (curve.quoted.unit, 1.0))
            shown_unit, factor = curve.quoted.shown_unit()
            rows += [
                {"quantity": quantity, "of": curve.name, "wait_in_frames": wait}
                | {"estimate": scale * value, "standard_error": scale * error, "unit": unit}
                | {"shown_estimate": factor * value, "shown_standard_error": factor * error}
                | {"shown_unit": shown_unit}
                for wait, value, error in zip(curve.waits, curve.values, curve.errors, strict=True)
            ]
    return list(plain(rows))
