"""The test for memory that goes with a result of ``LongLagKinetics``."""

import warnings
from contextlib import suppress
from typing import Any

from msm_memory.analysis.kinetics.basis import runs_on_cells
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.summary import LongLagValues
from msm_memory.analysis.memory.bayes_factors import IRREVERSIBLE
from msm_memory.api.order_comparison import run_test
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.support.errors import DataWarning, NoUsableData
from msm_memory.support.notes import Note

# On more states, second-order evidences take from half a minute to more memory than there is.
MOST_TESTED_STATES = 1000

ON_CELLS = Note(
    "memory_tested_on_cells",
    "The test for memory is on {cells} groups of the {states:,} states, which are too many to test "
    "quickly. To test the states themselves, use `analyze`.",
    "Memory was tested on {cells} groups of the states; `analyze` tests the states themselves.",
)


def memory_of(
    dynamics: SlowDynamics, n_timescales: int, dt: float | None
) -> tuple[MemoryTestResult | None, list[Note]]:
    """The test, and those of its warnings that bear on the estimates.

    Its lag is the shortest at which second order will do, where it shows best what memory adds.
    None if no run returns to a state that it has left, even at a lag of one frame.
    """
    runs, notes = dynamics.all_runs, []
    values = LongLagValues(runs, n_timescales, dt)
    values.dynamics = dynamics
    if len(runs.states) > MOST_TESTED_STATES:
        basis = dynamics.data.basis(1)
        notes.append(ON_CELLS.of(cells=basis.n_cells, states=len(runs.states)))
        runs = runs_on_cells(dynamics.runs, basis.cells)
        values = LongLagValues(runs, n_timescales, dt)
    settings: dict[str, Any] = {"n_samples": 0, "n_timescales": n_timescales, "dt": dt}
    settings["random_state"] = 0
    for lagtime in dict.fromkeys([dynamics.model.shortest_good_lag, 1]):
        with suppress(NoUsableData), warnings.catch_warnings(action="ignore", category=DataWarning):
            # Importance weights would make the evidences depend a little on the states' names.
            test = run_test(runs, values, True, 0, lagtime=lagtime, **settings)
            driven = [note for note in test.judgement.warnings if note.code == IRREVERSIBLE.code]
            return test, [*driven, *notes]
    return None, []
