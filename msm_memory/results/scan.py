"""The result of a LagScan, with its page, its JSON and its CSV tables."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.analysis.kinetics.summary import Populations
from msm_memory.counting.labels import ORDER_NAMES
from msm_memory.models.draws import UNRESOLVED
from msm_memory.results.base import SavedResult
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.model import MemoryModel
from msm_memory.results.render import ranking, tables
from msm_memory.results.render.cautions import OF_THE_EVIDENCE, abridged, input_block, input_facts
from msm_memory.results.render.long_lag import (
    POPULATIONS_FILE,
    beside_first_order,
    estimate_record,
    population_rows,
)
from msm_memory.results.render.page import (
    Block,
    BriefWarnings,
    Facts,
    NextStep,
    Page,
    Table,
    Text,
    always,
)
from msm_memory.results.render.records import (
    FORMAT_VERSION,
    LONG_LAG_FILE,
    CsvTables,
    limit_record,
    plain,
)
from msm_memory.support.constants import (
    N_PROCESSES,
)
from msm_memory.support.errors import plural
from msm_memory.support.exports import public
from msm_memory.support.notes import Note
from msm_memory.support.units import Clock

NOT_TESTED = Note("lag_not_tested", "Not tested: {reason}.")
EVERY_LAG = "Every lag"  # a section of the report


@public
@dataclass(eq=False, repr=False)
class LagScanResult(SavedResult):
    """The outcome of a ``LagScan``. Printing it gives a table of the lags.

    Attributes
    ----------
    lagtimes : list of int
        All that were tried, in frames.
    results : dict of int to MemoryTestResult
        For each lag that could be tested.
    skipped : dict of int to str
        The reason, for each lag that could not.
    dt : float or None
        Picoseconds between frames.
    first_order_lagtime, memory_lagtime : int or None
        The shortest lag that qualifies for a first-order and for a second-order model.
    recommended_lagtime, recommended_order : int or None
        The shortest lag that qualifies at any order up to 4, and the lowest order that does there.
    recommendation : list of str
        The same in words, with its limits.
    settings, provenance : dict
        The settings with the seed that was used; the package version and what is known of the
        input.
    """

    lagtimes: list[int]
    results: dict[int, MemoryTestResult]
    skipped: dict[int, str]
    dt: float | None
    first_order_lagtime: int | None
    memory_lagtime: int | None
    recommended_lagtime: int | None
    recommended_order: int | None
    recommendation: list[str]
    settings: dict[str, Any]
    provenance: dict[str, Any]
    # For the package's own use: the warnings that belong to no one lag, the recommended model if
    # its order is above those that were compared, and the records behind ``recommendation``.
    notes: list[Note]
    further_model: MemoryModel | None
    reasons: list[Note] = field(default_factory=list)

    _KIND = "scan"

    @property
    def long_lag_timescales(self) -> LongLagTimescales | None:
        """The timescales to quote, with intervals. None on a scan saved before they existed."""
        limit = next(iter(self.results.values())).long_lag_timescales
        return limit and replace(limit, left_out=None)

    @property
    def states(self) -> np.ndarray:
        """The user's labels, sorted. A lag's own result may have dropped some."""
        found = self._populations
        kept = np.unique(np.concatenate([result.states for result in self.results.values()]))
        return kept if found is None else np.union1d(found.states, kept)

    @property
    def long_lag_populations(self) -> LongLagEstimate | None:
        """The populations to quote, of ``states``. None on a scan saved before they existed."""
        return self._populations.on(self.states) if self._populations else None

    @property
    def _populations(self) -> Populations | None:
        found = next(iter(self.results.values())).populations
        return found.get() if found else None

    @property
    def recommended_model(self) -> MemoryModel | None:
        """The model of ``recommended_order`` at ``recommended_lagtime``."""
        if self.recommended_lagtime is None or self.recommended_order is None:
            return None
        name = ORDER_NAMES[self.recommended_order - 1]
        return self.further_model or self.results[self.recommended_lagtime].models[name]

    @property
    def warnings(self) -> list[str]:
        """Each lag's warnings, with the lags that they apply to."""
        return self._with_lags({lag: result.all_notes for lag, result in self.results.items()})

    @property
    def warnings_so_far(self) -> list[str]:
        """For the package's own use: the same, without those of draws that are not yet made."""
        return self._with_lags({lag: result.notes_so_far for lag, result in self.results.items()})

    def _with_lags(self, notes: dict[int, list[Note]]) -> list[str]:
        lags: dict[str, list[int]] = {}
        for lag, found in notes.items():
            for note in map(str, found):
                lags.setdefault(note, []).append(lag)
        for lag, reason in self.skipped.items():
            lags.setdefault(str(NOT_TESTED.of(reason=reason)), []).append(lag)
        clock = Clock(self.dt)
        # A scan of format 1 keeps the words that it was saved with.
        text = clock.text if self.long_lag_timescales else clock.in_file_unit
        return list(map(str, self.notes)) + [
            note if which == list(self.results) else f"At lag {', '.join(map(text, which))}: {note}"
            for note, which in lags.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """The scan as plain data.

        Returns
        -------
        dict
            What ``msm-memory scan --json`` prints.
        """
        return _record(self)

    def _csv_tables(self) -> CsvTables:
        return _rows(self)

    def _page(self) -> Page:
        return replace(self._screen(), warnings=self.warnings)

    def _screen(self) -> Page:
        """The page without its full warnings, which need the draws of every model."""
        limit, clock, n = self.long_lag_timescales, Clock(self.dt), self.settings["n_timescales"]
        blocks = [
            always(Text(self.recommendation[1:])),
            Block(
                screen=lambda room: tables.long_lag_table(limit, clock, min(N_PROCESSES + room, n)),
                full=lambda: tables.long_lag_table(limit, clock),
            ),
            Block(lambda room: _populations(self, 2 + room), lambda: _populations(self)),
            Block(screen=lambda room: _facts(self, room), section=EVERY_LAG),
            Block(lambda room: _by_lag(self, 6 + 3 * room), lambda: _verdicts(self), EVERY_LAG),
            *(Block(full=partial(_timescale, self, k), section=EVERY_LAG) for k in range(n)),
            input_block(self.provenance),
        ]
        headline = self.recommendation[0].removesuffix(".")
        return Page(headline, blocks, [], _brief_warnings(self), _next_step(self))

    def _placeholder(self) -> str | None:
        return None if self.settings["n_samples"] else self.recommendation[0]


def _next_step(scan: LagScanResult) -> NextStep | None:
    if scan.recommended_lagtime and scan.recommended_order:
        return NextStep("analyze", scan.recommended_lagtime, max(scan.recommended_order, 2))
    lag = next(
        (lag for lag, result in scan.results.items() if ranking.memory_matters(result)), None
    )
    return None if lag is None else NextStep("refine", lag)


def _populations(scan: LagScanResult, most: int = tables.MOST_STATES) -> Table | None:
    """Beside those of first order at the recommended lag, or else at the shortest."""
    result = scan.results[scan.recommended_lagtime or min(scan.results)]
    if (populations := result.long_lag_populations) is None:
        return None
    whose = f"first order at {Clock(scan.dt).text(result.lagtime)}"
    return beside_first_order(populations, result.models["first"], most, whose)


def _facts(scan: LagScanResult, room: int) -> Facts:
    source, n_states = scan.provenance, max(len(result.states) for result in scan.results.values())
    data = f"{source['n_frames']:,} frames in {plural(source['n_runs'], 'run')}"
    return Facts(
        [("Data", f"{data}; {plural(n_states, 'state')}"), *input_facts(source, room).items]
    )


def _by_lag(scan: LagScanResult, most: int) -> Table:
    """The verdicts, and the timescale of the process that the recommendation rests on.

    Like the recommendation, it takes second order's point estimate, and so needs none of its draws.
    """
    clock, limit, lags = Clock(scan.dt), scan.long_lag_timescales, scan.lagtimes
    k = 0 if limit is None or not len(limit.low) else int(np.argmax(limit.is_known[:N_PROCESSES]))
    n, tolerance = scan.settings["n_timescales"], scan.settings["tolerance"]
    k = min(k, n - 1)
    if len(lags) > most:
        named = {scan.recommended_lagtime, scan.first_order_lagtime, scan.memory_lagtime}
        kept = {lag for lag in lags if lag in named}
        spread = np.linspace(0, len(lags) - 1, most - len(kept)).round().astype(int)
        lags = sorted(kept | {lags[j] for j in spread})
    rows = []
    for lag in lags:
        cells = ["not tested", "-", "-"]
        if result := scan.results.get(lag):
            first, second = result.models["first"], result.models["second"]
            cells = [
                str(result.verdict),
                tables.timescale_cells(first, clock, tolerance, terse=True)[k],
                tables.estimate_cells(second, n, clock, tolerance)[k],
            ]
        rows.append([tables.without_frames(cell) for cell in [clock.text(lag), *cells]])
    header = ["lag", "verdict", "first order", "second order"]
    part = f", at {len(lags)} of {len(scan.lagtimes)} lags" if lags != scan.lagtimes else ""
    unit = "; all times in frames" if scan.dt is None else ""
    intervals = " (95% intervals at first order)" if scan.settings["n_samples"] else ""
    return Table(
        f"Verdicts, and timescale {k + 1}{part}{intervals}{unit}", header, rows, ragged=True
    )


def _verdicts(scan: LagScanResult) -> Table:
    clock, rows = Clock(scan.dt), []
    for lag in scan.lagtimes:
        cells = ["not tested", "-", "-", "-"]
        if result := scan.results.get(lag):
            past = result.whole_past
            cells = [
                str(result.verdict),
                f"{result.log_bayes_factor:z,.1f}",
                clock.time(past.depth) if past and past.depth else "-",
                f"{result.n_transitions:,.0f}",
            ]
        rows.append([clock.text(lag), *cells])
    header = ["lag", "verdict", "log Bayes factor", "depth of memory", "usable transitions"]
    return Table("Verdicts", header, rows)


def _timescale(scan: LagScanResult, k: int) -> Table:
    """Timescale k of every order at every lag. A lag lacks the orders that it cannot support."""
    clock, tolerance, rows = Clock(scan.dt), scan.settings["tolerance"], []
    names = ORDER_NAMES[: max(result.settings["max_order"] for result in scan.results.values())]
    for lag, result in scan.results.items():
        models = [result.models.get(name) for name in names]
        cells = [
            "-" if m is None else tables.timescale_cells(m, clock, tolerance)[k] for m in models
        ]
        if set(cells) != {"-"}:
            rows.append([clock.text(lag), *cells])
    title = f"Timescale {k + 1}{' (95% interval)' if scan.settings['n_samples'] else ''}"
    return Table(title, ["lag", *names], rows, ragged=True)


def _brief_warnings(scan: LagScanResult) -> BriefWarnings:
    """The recommended lag's first, and then from the longest lag, which loses the most data."""
    clock, notes, unresolved = Clock(scan.dt), list(scan.notes), 0
    found: dict[str, tuple[Note, list[int]]] = {}
    for lag in sorted(scan.results, key=lambda lag: (lag != scan.recommended_lagtime, -lag)):
        for note in scan.results[lag].notes_so_far:
            # Only first order's draws are shown, and only they are sure to have been made.
            if note.code in OF_THE_EVIDENCE or not note.models:
                found.setdefault(str(note), (note, []))[1].append(lag)
            elif "first" in note.models:
                own = replace(note, models=("first",))
                found.setdefault(str(own), (own, []))[1].append(lag)
    for note, lags in found.values():
        if note.code == UNRESOLVED.code:  # every scan ends at such lags, and its table says so
            unresolved += 1
        elif len(lags) == len(scan.results):
            notes.append(note)
        else:
            others = f" and {len(lags) - 1} more" if len(lags) > 1 else ""
            notes.append(replace(note, where=f"At lag {clock.text(lags[0])}{others}"))
    for lag, reason in scan.skipped.items():
        notes.append(replace(NOT_TESTED.of(reason=reason), where=f"At lag {clock.text(lag)}"))
    lines, unlisted = abridged(notes, shown=("first", "second"))
    return BriefWarnings(lines, unlisted + unresolved)


def _record(scan: LagScanResult) -> dict[str, Any]:
    lags = []
    for lag in scan.lagtimes:
        if lag in scan.skipped:
            lags.append({"lagtime": lag, "verdict": None, "reason": scan.skipped[lag]})
        else:
            record = scan.results[lag].to_dict()
            lags.append({k: v for k, v in record.items() if k not in ("settings", "provenance")})
    record = {
        "format_version": FORMAT_VERSION,
        "time_unit": Clock(scan.dt).unit,
        "dt": scan.dt,
        "lagtimes": scan.lagtimes,
        "first_order_lagtime": scan.first_order_lagtime,
        "memory_lagtime": scan.memory_lagtime,
        "recommended_lagtime": scan.recommended_lagtime,
        "recommended_order": scan.recommended_order,
        "long_lag_timescales": limit_record(scan.long_lag_timescales, Clock(scan.dt)),
        "states": scan.states,
        "long_lag_populations": estimate_record(scan.long_lag_populations, Clock(scan.dt)),
        "recommendation": scan.recommendation,
        "lags": lags,
        "warnings": scan.warnings,
        "settings": scan.settings,
        "provenance": scan.provenance,
    }
    return dict(plain(record))


def _rows(scan: LagScanResult) -> CsvTables:
    """The tables of a test, with all lags in each, and a table of the lags."""
    keys = "lagtime", "verdict", "log_bayes_factor", "n_transitions", "reason"
    files = {"lags.csv": [{key: lag.get(key) for key in keys} for lag in _record(scan)["lags"]]}
    for result in scan.results.values():
        for name, rows in result._csv_tables().items():
            # The long-lag timescales are the same at every lag.
            files[name] = rows if name == LONG_LAG_FILE else files.get(name, []) + rows
    if (populations := scan.long_lag_populations) is not None:
        files[POPULATIONS_FILE] = population_rows(scan.states, populations)
    return files
