"""What kinetics does with the runs that were read."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

import msm_memory as api
from msm_memory.cli.given_states import own_states
from msm_memory.cli.kinetics_flags import named_basins
from msm_memory.cli.sets import FeatureRange, is_range, keep_apart, read_set
from msm_memory.cli.state_flags import make_states
from msm_memory.support.constants import BASIN_GAP, FEW_EVENTS, SLOW_ENOUGH
from msm_memory.support.errors import InputError, plural, some

# Of a set's frames. Fewer in another basin are just the blur of its border.
MUCH = 0.1
SETS_AS_BASINS = (
    "The automatic basins did not keep --from and --to apart, so those sets are the basins. For "
    "automatic ones, give --basins K."
)

# The result, its runs of states, and the plane for ``write_report``.
Outcome = tuple["api.KineticsResult", Any, dict[str, Any]]


def kinetics(args: Namespace, runs: api.Runs) -> Outcome:
    _check_ranges(args, runs)
    concentration = _concentration(args, runs, args.top)
    dtrajs, plane = (own_states(args, runs), {}) if args.dtrajs else _states(args, runs)
    labels = dtrajs.to_dict()["states"]
    sets, basins = _sets(args, runs, labels), _basins(args, runs, labels)
    if isinstance(basins, dict):
        basins = {name: each(runs) if callable(each) else each for name, each in basins.items()}
    result = api.estimate_kinetics(dtrajs, **_settings(args), basins=basins)
    if sets:
        source, target = (each(runs) if callable(each) else each for each in sets)
        first, second = (each.name if callable(each) else None for each in sets)
        names = first, second
        found = result.between(source, target, concentration, names=names)
        if all(names) and not (basins or args.basins) and _hides_the_passage(result, found):
            dtrajs.warnings = [*dtrajs.warnings, SETS_AS_BASINS]
            basins = {"source": source, "target": target}
            result = api.estimate_kinetics(dtrajs, **_settings(args), basins=basins)
            found = result.between(source, target, concentration, names=names)
        result.transition = found
    result.restarts = _restarts(args, result, runs, dtrajs)
    return result, dtrajs, plane


def _hides_the_passage(result: api.KineticsResult, found: api.TransitionSummary) -> bool:
    """Whether one basin holds much of both sets, though they mix rarely, or as slowly as basins.

    With few events, the slowest processes can all be chance traps, which then take its place.
    """
    basins = result.basins
    numbers = basins.assignments[result.frames.digits[result.frames.digits > 0] - 1]
    shares = [
        np.bincount(numbers[mask] + 1, minlength=len(basins.names) + 1)[1:] / mask.sum()
        for mask in (found.source, found.target)
    ]
    relaxation = 1 / (found.forward_rate.estimate + found.backward_rate.estimate)
    fastest = basins.timescales.min() / BASIN_GAP if len(basins.timescales) else 0
    is_rare = max(found.forward_passages or 0, found.backward_passages or 0) < FEW_EVENTS
    is_slow = relaxation >= max(0 if is_rare else fastest, SLOW_ENOUGH)
    return bool(np.minimum(*shares).max() > MUCH and is_slow)


def comparison(args: Namespace, runs: api.Runs, others: api.Runs) -> Outcome:
    _check_ranges(args, runs)
    maker = _StateMaker(args)
    labels = None
    if runs.kind == "states":
        make_states(args, runs, 1)  # only warns of flags that have no effect
        labels = runs.to_dict()["states"]
    sets = _sets(args, runs, labels)
    source, target = sets or (None, None)
    settings = _settings(args)
    settings |= {"source": source, "target": target, "discretizer": maker}
    settings["basins"] = _basins(args, runs, labels)
    if own := _concentration(args, runs, args.top):
        settings["concentration"] = own, _concentration(args, others, args.versus_top or args.top)
    result = api.compare_kinetics(runs, others, **settings)
    dtrajs = result.comparison.dtrajs[0] if result.comparison and result.comparison.dtrajs else runs
    result.restarts = _restarts(args, result, runs, dtrajs)
    return result, dtrajs, maker.plane_of_first(runs)


class _StateMaker:
    """Stands in for a Discretizer, and makes the states of two systems as the flags ask."""

    def __init__(self, args: Namespace) -> None:
        self._args, self._plane = args, dict[str, Any]()
        self._states: api.Runs | None = None

    def fit_transform(self, pooled: api.Runs) -> api.Runs:
        if self._states is None:
            self._states, self._plane = _states(self._args, pooled)
        return self._states

    def plane_of_first(self, runs: api.Runs) -> dict[str, Any]:
        pooled = self._plane.get("coordinates")
        if not pooled or isinstance(pooled, api.Runs):  # the report then takes the features
            return {}
        own = [run for run in pooled if len(run)][: sum(len(run) > 0 for run in runs)]
        return {"coordinates": own, "labels": self._plane.get("labels")}


def _settings(args: Namespace) -> dict[str, Any]:
    return {
        "n_basins": None if args.basins == "given" else args.basins,
        "temperature": args.temperature,
        "random_state": args.seed,
        "progress": not args.quiet,
    }


def _states(args: Namespace, runs: api.Runs) -> tuple[api.Runs, dict[str, Any]]:
    """As ``make_states``, with clusters that keep apart the sets that are ranges of features."""
    dtrajs, plane = make_states(args, runs, 1)
    if runs.kind == "features" and not args.helix_coil and args.basins != "given":
        keep_apart(dtrajs, runs, _ranges(args, runs))
    return dtrajs, plane


def _restarts(
    args: Namespace, result: api.KineticsResult, runs: api.Runs, dtrajs: Any
) -> list[dict[str, Any]] | None:
    """Each with its place in the runs that were analysed, and in the files."""
    if args.restarts is None:
        return None
    rows = []
    for run, frame in result.restart_frames(args.restarts).tolist():
        origin, place = runs.origins[run], (frame + runs.skipped) * args.stride
        file, place = origin.locate(frame) if origin else (runs.sources[run], place)
        state = dtrajs[run][frame].item()
        rows.append(
            {"state": state, "file": file, "frame": place, "run": run, "frame_in_run": frame}
        )
    return rows


def _check_ranges(args: Namespace, runs: api.Runs) -> None:
    """Before the states are made, which takes long."""
    if runs.kind == "features" and not args.dtrajs:
        for each in _ranges(args, runs):
            each(runs)


def _ranges(args: Namespace, runs: api.Runs) -> list[FeatureRange]:
    """Those among the sets of --from, --to and --basin."""
    basins = _basins(args, runs, None)
    sets = [*_sets(args, runs, None), *(basins.values() if isinstance(basins, dict) else [])]
    return [each for each in sets if isinstance(each, FeatureRange)]


def _set(args: Namespace, runs: api.Runs, labels: list[Any] | None, flag: str, text: str) -> Any:
    """``labels`` are those of the states, or None if they are yet to be made."""
    names = [] if flag.startswith("--basin") else list(named_basins(args))
    labels = _made_labels(args, text, names) if labels is None else labels
    names = list(map(str, labels)) if args.basins == "given" else names
    return read_set(flag, text, labels, runs.kind, names)


def _basins(
    args: Namespace, runs: api.Runs, labels: list[Any] | None
) -> dict[str, Any] | str | None:
    """The setting ``basins``. A range is still a function of the runs."""
    if args.basins == "given":
        return "given"
    named = named_basins(args).items()
    return {name: _set(args, runs, labels, f"--basin {name}", text) for name, text in named} or None


def _sets(args: Namespace, runs: api.Runs, labels: list[Any] | None) -> list[Any]:
    """Of --from and --to, checked as far as they can be before the fit."""
    if args.source is None:
        return []
    texts = {"--from": args.source, "--to": args.target}
    sets = [_set(args, runs, labels, flag, text) for flag, text in texts.items()]
    masks = [np.concatenate(each(runs)) for each in sets if isinstance(each, FeatureRange)]
    shared = "" if masks else some([item for item in sets[0] if item in sets[1]])
    if len(masks) == 2 and (both := np.count_nonzero(masks[0] & masks[1])):
        shared = plural(int(both), "frame")
    if shared:
        raise InputError(f"--from and --to overlap, as both hold {shared}; leave that out of one")
    return sets


def _made_labels(args: Namespace, text: str, names: list[str]) -> list[Any]:
    """The items that could be labels of states that are yet to be made."""
    items = [] if is_range(text) else [item.strip() for item in text.split(",")]
    if args.helix_coil:
        return [item for item in items if item.isalpha() and item not in names]
    return [int(item) for item in items if item.isdecimal()]


def _concentration(args: Namespace, runs: api.Runs, top: str | None) -> float | api.Ligand | None:
    """With a --partner in MD files, its atoms say what is bound. Else only the user can."""
    if args.partner and args.source is not None and any(runs.origins):
        return api.Ligand(runs, args.partner, args.select, top, args.concentration)
    return args.concentration  # type: ignore[no-any-return]
