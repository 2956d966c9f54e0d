"""A KineticsResult as JSON and as CSV tables."""

from __future__ import annotations

from dataclasses import fields
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np

from msm_memory.analysis.kinetics.between import TransitionSummary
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
        | _records(basins),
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
    record["pathways"] = [{"steps": path.steps, "share": path.share} for path in asked.pathways]
    record["binding"] = None
    if binding := asked.binding:
        sets = {"bound": binding.bound_name, "unbound": binding.unbound_name}
        convention = {"concentration": binding.concentration, "convention": binding.convention()}
        record["binding"] = sets | convention | _records(binding)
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
    by_state = {"population": result.long_lag_populations}
    by_state |= {"committor": asked.committor} if asked else {}
    by_basin = {
        "population": basins.populations,
        "free_energy": basins.free_energies,
        "lifetime": basins.lifetimes,
    }
    tables = {
        LONG_LAG_FILE: long_lag_rows(kinetics_record(result)),
        "states.csv": [
            {"state": state, "basin": basins.assignments[k]}
            | _wide_row(by_state, k)
            | {f"membership_{j}": basins.memberships[k, j] for j in range(n)}
            for k, state in enumerate(result.states)
        ],
        "basins.csv": [{"basin": k} | _wide_row(by_basin, k) for k in range(n)],
        "rates.csv": [
            {"from_basin": i, "to_basin": j} | _columns(basins.rates.entry((i, j)))
            for i, j in permutations(range(n), 2)
        ],
        "transition.csv": _transition_rows(asked) if asked else [],
        "comparison.csv": _comparison_rows(result.comparison) if result.comparison else [],
        "pathways.csv": [
            {"share": path.share, "route": " -> ".join(path.steps)}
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


def _wide_row(quantities: dict[str, LongLagEstimate], k: int) -> dict[str, Any]:
    return {
        name if key == "estimate" else f"{name}_{key}": value
        for name, found in quantities.items()
        for key, value in _columns(found.entry(k)).items()
        if key != "unit" or found.unit
    }


def _transition_rows(asked: TransitionSummary) -> list[dict[str, Any]]:
    quantities = _estimates(asked) | (_estimates(asked.binding) if asked.binding else {})
    sets = {"source": asked.source_name, "target": asked.target_name}
    return [
        sets | {"quantity": name} | _columns(found, name)
        for name, found in quantities.items()
        if name != "committor"
    ]


def _comparison_rows(found: Comparison) -> list[dict[str, Any]]:
    rows = [
        {"quantity": name, "of": (each.labels or [])[k]} | _columns(each.entry(index))
        for name, each in _estimates(found).items()
        for k, index in enumerate(np.ndindex(each.estimate.shape))
        if len(set(index)) == len(index)  # a basin has no rate to itself
    ]
    if asked := found.second_transition:
        sets = {"of": f"{asked.source_name} to {asked.target_name}"}
        for name, change in found.transition_changes.items():
            kind = "difference" if change.unit else "ratio"
            rows.append({"quantity": f"{name}_{kind}"} | sets | _columns(change))
    return rows
