"""A KineticsResult as JSON and as CSV tables."""

from __future__ import annotations

from dataclasses import asdict, fields
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np

from msm_memory.analysis.kinetics.between import TransitionSummary
from msm_memory.analysis.kinetics.binding import PICOSECONDS_A_SECOND
from msm_memory.analysis.kinetics.comparison import Comparison
from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.results.render.kinetics_method import memory_record, method_record
from msm_memory.results.render.long_lag import estimate_record
from msm_memory.results.render.records import (
    FORMAT_VERSION,
    LONG_LAG_FILE,
    CsvTables,
    limit_record,
    long_lag_rows,
    plain,
)
from msm_memory.support.units import Clock

if TYPE_CHECKING:
    from msm_memory.results.kinetics import KineticsResult

# The units that an estimate's own does not tell, with the unit of time to fill in.
MOLAR_UNITS = {"k_on": "1/(M {})", "dissociation_constant": "M"}


def kinetics_record(result: KineticsResult) -> dict[str, Any]:
    clock, basins, asked = Clock(result.dt), result.basins, result.transition
    record = {
        "format_version": FORMAT_VERSION,
        "states": result.states,
        "time_unit": clock.unit,
        "dt": result.dt,
        "temperature": result.temperature,
        "wait": result.wait,
        "method": result.method and method_record(result.method),
        "memory": result.memory and memory_record(result.memory),
        "long_lag_timescales": limit_record(result.long_lag_timescales, clock),
        "long_lag_populations": estimate_record(result.long_lag_populations, clock),
        "basins": {"assignments": basins.assignments, "memberships": basins.memberships}
        | {"passage_times": None}
        | _records(basins)
        | {name: getattr(basins, name) for name in ("names", "traps", "gap", "other_counts")},
        "validation": result.validation and asdict(result.validation),
        "restarts": result.restarts,
        "transition": asked and _transition_record(asked),
        "comparison": result.comparison and _comparison_record(result.comparison),
        "warnings": result.warnings,
        "settings": result.settings,
        "provenance": result.provenance,
    }
    return dict(plain(record))


def _estimates(holder: Any) -> dict[str, LongLagEstimate]:
    """The fields of a dataclass that are estimates."""
    values = {field.name: getattr(holder, field.name) for field in fields(holder)}
    return {name: value for name, value in values.items() if isinstance(value, LongLagEstimate)}


def _records(holder: Any) -> dict[str, Any]:
    return {name: estimate_record(x, Clock(x.dt)) for name, x in _estimates(holder).items()}


def _transition_record(asked: TransitionSummary) -> dict[str, Any]:
    record = {"source": asked.source_name, "target": asked.target_name} | _records(asked)
    record["forward_passages"] = asked.forward_passages
    record["backward_passages"] = asked.backward_passages
    record["pathways"] = list(map(asdict, asked.pathways))
    record["binding"] = None
    if binding := asked.binding:
        sets = {"bound": binding.bound_name, "unbound": binding.unbound_name}
        convention = {"concentration": binding.concentration, "convention": binding.convention()}
        record["binding"] = sets | convention | {"coverage": binding.coverage} | _records(binding)
    return record


def _comparison_record(found: Comparison) -> dict[str, Any]:
    clock, asked = Clock(found.second_rates.dt), found.second_transition
    return _records(found) | {
        "second_timescales": limit_record(found.second_timescales, clock),
        "second_transition": asked and _transition_record(asked),
        "transition_changes": {
            name: estimate_record(change, clock)
            for name, change in found.transition_changes.items()
        },
        "second_provenance": found.second_provenance,
    }


def kinetics_tables(result: KineticsResult) -> CsvTables:
    """Every table is written, if need be empty, so that none of an earlier result is left."""
    basins, asked, n = result.basins, result.transition, result.basins.memberships.shape[1]
    names, limit = basins.names, result.long_lag_timescales
    by_state = {"population": result.long_lag_populations}
    by_state |= {"committor": asked.committor} if asked else {}
    by_basin = {
        "population": basins.populations,
        "free_energy": basins.free_energies,
        "lifetime": basins.lifetimes,
    }
    tables = {
        LONG_LAG_FILE: [
            row | _shown(limit.entry(k, result.dt, basins.rates.time_unit))
            for k, row in enumerate(long_lag_rows(kinetics_record(result)))
        ],
        "states.csv": [
            {"state": state, "basin": basins.assignments[k]}
            | _wide_row(by_state, k)
            | {f"membership_{j}": basins.memberships[k, j] for j in range(n)}
            | {"basin_name": [*names, None][basins.assignments[k]]}
            for k, state in enumerate(result.states)
        ],
        "basins.csv": [
            {"basin": k}
            | _wide_row(by_basin, k)
            | {"name": names[k]}
            | _wide_row(by_basin, k, shown=True)
            for k in range(n)
        ],
        "rates.csv": _pair_rows(basins.rates, names),
        "passage_times.csv": _pair_rows(basins.passage_times, names)
        if basins.passage_times
        else [],
        "restarts.csv": [{"start": k} | row for k, row in enumerate(result.restarts or [])],
        "transition.csv": _transition_rows(asked) if asked else [],
        "comparison.csv": _comparison_rows(result.comparison) if result.comparison else [],
        "pathways.csv": [
            {
                "share": path.share,
                "route": " -> ".join(path.steps),
                "low": path.low,
                "high": path.high,
            }
            for path in (asked.pathways if asked else [])
        ],
    }
    return dict(plain(tables))


def _columns(found: LongLagEstimate, quantity: str = "") -> dict[str, Any]:
    """Of a single value."""
    clock = Clock(found.dt)
    record, time = estimate_record(found, clock) or {}, clock.unit.replace("frames", "frame")
    unit = {"time": clock.unit, "rate": f"1/{time}"}.get(found.unit, found.unit)
    unit = MOLAR_UNITS.get(quantity, unit).format(time)
    numbers = {key: record[key] for key in ("estimate", "low", "high", "events")}
    return numbers | {"converged": int(found.converged), "unit": unit}


def _shown(found: LongLagEstimate, quantity: str = "") -> dict[str, Any]:
    """A single value again, in the unit of the screen and the figures."""
    unit, scale = found.shown_unit()
    if quantity in ("k_on", "k_off"):
        time, scale = ("s", PICOSECONDS_A_SECOND / found.dt) if found.dt else ("frame", 1.0)
        unit = MOLAR_UNITS.get(quantity, "1/{}").format(time)
    numbers = {f"shown_{key}": scale * getattr(found, key) for key in ("estimate", "low", "high")}
    return numbers | {"shown_unit": unit or MOLAR_UNITS.get(quantity, "")}


def _row(found: LongLagEstimate, quantity: str = "") -> dict[str, Any]:
    return _columns(found, quantity) | _shown(found, quantity)


def _wide_row(
    quantities: dict[str, LongLagEstimate], k: int, shown: bool = False
) -> dict[str, Any]:
    """Entry k of several quantities. Only those with a unit have it, and are ``shown`` again."""
    return {
        name if key == "estimate" else f"{name}_{key}": value
        for name, found in quantities.items()
        for key, value in (_shown if shown else _columns)(found.entry(k)).items()
        if found.unit or not (shown or key == "unit")
    }


def _pair_rows(found: LongLagEstimate, names: list[str]) -> list[dict[str, Any]]:
    return [
        {"from_basin": i, "to_basin": j}
        | _row(found.entry((i, j)))
        | {"from_name": names[i], "to_name": names[j]}
        for i, j in permutations(range(len(names)), 2)
    ]


def _transition_rows(asked: TransitionSummary) -> list[dict[str, Any]]:
    quantities = _estimates(asked) | (_estimates(asked.binding) if asked.binding else {})
    sets = {"source": asked.source_name, "target": asked.target_name}
    return [
        sets | {"quantity": name} | _row(found, name)
        for name, found in quantities.items()
        if name != "committor"
    ]


def _comparison_rows(found: Comparison) -> list[dict[str, Any]]:
    rows = [
        {"quantity": name, "of": (each.labels or [])[k]} | _row(each.entry(index))
        for name, each in _estimates(found).items()
        for k, index in enumerate(np.ndindex(each.estimate.shape))
        if len(set(index)) == len(index)  # a basin has no rate to itself
    ]
    if asked := found.second_transition:
        sets = {"of": f"{asked.source_name} to {asked.target_name}"}
        for name, change in found.transition_changes.items():
            kind = "difference" if change.unit else "ratio"
            rows.append({"quantity": f"{name}_{kind}"} | sets | _row(change))
    return rows
