"""How much more simulation a result needs, and the frames to start it from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.results.render.page import Facts, Table
from msm_memory.support.errors import plural
from msm_memory.support.units import Clock

if TYPE_CHECKING:
    from msm_memory.results.kinetics import KineticsResult

# An interval narrows as the root of the data, so half the width takes four times as much.
MORE = 3


def sampling_facts(result: KineticsResult) -> Facts:
    """For the widest of the main intervals, on a logarithmic scale."""
    frames = int(np.count_nonzero(result.frames.digits))
    if any(note.code in ("unlinked_states", "no_transition") for note in result.notes):
        text = "no amount can be named until the runs link all the states that matter"
        return Facts([("More runs", text)])
    if not (main := _main_quantities(result)):
        return Facts([])
    name, widest = max(main.items(), key=lambda item: _width(item[1]))
    if np.isinf(_width(widest)):
        text = f"{name} has only a bound, so no amount can be named until the runs show its event"
    else:
        amount = float(f"{MORE * frames:.2g}")
        time = Clock(result.dt).time(amount) if result.dt else plural(int(amount), "frame")
        text = f"about {time} more would halve the widest interval, that of {name}"
        text += "" if widest.settled else "; it also needs longer runs, as it changes with the lag"
    return Facts([("More runs", text)])


def restart_table(rows: list[dict[str, Any]] | None) -> Table:
    columns = ["state", "file", "frame"]
    cells = [[str(k), *(str(row[x]) for x in columns)] for k, row in enumerate(rows or [])]
    title = "Frames to start the next runs from, counted from 0 in their files"
    return Table(title, ["start", *columns], cells, ragged=True)


def _main_quantities(result: KineticsResult) -> dict[str, LongLagEstimate]:
    """Those that --from and --to asked for, or else the slowest timescale and the basins'."""
    if asked := result.transition:
        return {"the forward rate": asked.forward_rate, "the rate back": asked.backward_rate}
    basins, limit = result.basins, result.long_lag_timescales
    found = {"the slowest timescale": limit.entry(0, None)} if limit.estimate[:1].any() else {}
    for k, name in enumerate(basins.names if len(basins.timescales) else []):
        found[f"the population of basin {name}"] = basins.populations.entry(k)
        found[f"the lifetime of basin {name}"] = basins.lifetimes.entry(k)
    return found


def _width(found: LongLagEstimate) -> float:
    return float(found.high / found.low) if found.low > 0 and found.events != 0 else np.inf
