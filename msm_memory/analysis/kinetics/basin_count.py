"""How many basins the data support: k basins have k - 1 slow processes, and then a gap.

A *minor* basin is a trap that the runs visit a handful of times, or holds hardly any frames.
Whether the data resolve one is a matter of luck, and so its process neither opens nor fills a gap.
It is always a basin of its own if it is as slow as the main ones, as it would then distort them.
"""

from contextlib import suppress

import numpy as np

from msm_memory.analysis.kinetics.basin_model import BasinModel, TooManyBasins
from msm_memory.analysis.kinetics.posterior.coarse_graining import model_basins
from msm_memory.analysis.kinetics.posterior.samples import Posterior
from msm_memory.analysis.kinetics.scheme import Scheme, automatic_scheme
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.counting.labels import name_states
from msm_memory.support.arrays import Bools
from msm_memory.support.constants import BASIN_GAP, FASTEST, NOTABLE_SHARE, SHORTEST_TIMESCALE
from msm_memory.support.errors import InputError, either, plural
from msm_memory.support.notes import Note

# The cells follow 12 slow processes, and the last is needed to show a gap.
MOST_BASINS = 12
# Past so wide a gap, processes are taken to lie within the basins, unless they part sharp ones.
WIDE_GAP = 6.0
# See ``BasinModel.sharpness``: the halves of a well, harmonic or flat, stay below this.
SHARP = 0.85
# More need both a gap and sharp borders: so far down, noise alone can open a gap.
MANY_BASINS = 6

NO_GAP = Note(
    "no_gap",
    "No clear gap sets {basins} apart: their fastest process is only {ratio:.2g} times as slow as "
    "the next. So their number is a choice, and their borders and rates are rough.",
    "No clear gap in the timescales sets {basins} apart, so their rates are rough.",
)
UNCERTAIN = Note(
    "uncertain_basin_count",
    "The number of basins is uncertain: within their noise, the timescales also allow {counts}. "
    "Another stride or more data can change it; --basins or n_basins fixes it.",
    "The number of basins is uncertain; the data also allow {counts}.",
)
TOO_FAST = Note(
    "basins_too_fast",
    "Some of the {basins} mix within a few frames, or by a process that noise hides, so their "
    "rates mean little. Ask for fewer basins.",
    "The data do not support {basins}; ask for fewer.",
)
ONE_BASIN = Note(
    "one_basin",
    "No slow process stands apart from the others and divides the states sharply, so they form one "
    "basin. Ask for a number of basins to divide it anyway.",
    "No slow process stands apart, so the states form one basin.",
)
BEYOND_THE_LIMIT = Note(
    "more_basins_possible",
    f"The search ends at {MOST_BASINS} basins, and the next process is still slow, so there may be "
    "more. To have more, give the basins yourself, with --basin or basins.",
    f"The search ends at {MOST_BASINS} basins, and there may be more; give them with --basin.",
)
TRAP_WITHIN = Note(
    "trap_within_a_basin",
    "The runs are trapped a few times in {states} ({percent:.2g}% of the frames). That is too "
    "brief to distort the main basins, which include it; ask for {count} basins to set it apart.",
    "The runs are trapped a few times in {states}, within the main basins.",
)


class Spectrum:
    """The long-lag timescales. Process k - 2 is the one that makes k basins of k - 1."""

    def __init__(self, dynamics: SlowDynamics) -> None:
        self._dynamics, readings = dynamics, dynamics.readings(MOST_BASINS)
        self._is_settled = all(np.isfinite(reading.high) for reading in readings[:1])
        readings = sorted(readings, key=lambda x: -max(x.timescale, x.low))
        self._times = np.array([*(max(x.timescale, x.low) for x in readings), 0.0])
        # The variance of a log timescale is 1 / events. That of an unresolved one does not matter.
        events = np.array([*(x.events for x in readings), np.inf])
        self._variances = np.where(self._times > FASTEST, 1 / np.fmax(events, 1), 0.0)
        self._variances[np.isnan(events)] = 0.0
        self._sketches: dict[int, BasinModel | None] = {}
        self._counts = [k for k in range(2, MOST_BASINS + 1) if self._time(k) >= FASTEST]

    def choose(self) -> Scheme | None:
        """The most basins that a gap sets apart; None stands for one."""
        slow = [k for k in self._counts if self._time(k) >= BASIN_GAP * FASTEST]
        with_gap = [k for k in slow[::-1] if self.gap(k) >= BASIN_GAP]
        by_gap = sorted((k for k in slow if self._n_main(k) <= MANY_BASINS), key=self.gap)[::-1]
        trials = [
            *((k, self._is_doubtful(k)) for k in with_gap if self._is_main(k)),
            *((k, True) for k in by_gap if self._is_main(k)),
            *((k, self._is_doubtful(k)) for k in with_gap),
            # Runs that have not settled are not in one basin, however blurred the borders.
            *((k, self._is_settled) for k in by_gap),
        ]
        for k, must_be_sharp in dict.fromkeys(trials):
            for count in range(self._with_traps(k), k - 1, -1):
                with suppress(TooManyBasins):
                    scheme = automatic_scheme(self._dynamics, count)
                    if not must_be_sharp or self._is_sharp(k, scheme.now):
                        return scheme
        return None

    def take(self, k: int) -> Scheme | None:
        """Just so many basins."""
        states = len(self._dynamics.runs.states)
        if k == 1:
            return None
        if k > states:
            raise InputError(f"{k} basins need as many linked states, and there are only {states}")
        try:
            return automatic_scheme(self._dynamics, k)
        except TooManyBasins:
            raise InputError(
                f"the data show too few slow processes to tell {k} basins apart; ask for fewer, or "
                "leave their number open"
            ) from None

    def gap(self, k: int, errors: float = 0.0) -> float:
        """The ratio of timescales that sets k basins apart, moved by so many standard errors.

        If the last of them are traps that only go with the main ones, it is the gap after those.
        """
        main = max((j for j in range(2, k + 1) if self._is_main(j)), default=k)
        return self._ratio(main if self._with_traps(main) >= k else k, self._next_main(k), errors)

    def alternatives(self, chosen: int) -> list[int]:
        """The other numbers of basins that a gap may set apart, or would with closer frames."""

        def is_allowed(k: int) -> bool:
            own = self._sketch(k)
            is_sharp = own is not None and self._is_sharp(k, own)
            if self._time(k) < BASIN_GAP * FASTEST:
                following = max(self._time(k + 1), SHORTEST_TIMESCALE)
                return is_sharp and self._time(k) >= BASIN_GAP * following
            return self.gap(k, 1) >= BASIN_GAP and (is_sharp or not self._is_doubtful(k, 1))

        found = [k for k in self._counts if k != chosen and is_allowed(k)]
        is_weak = chosen > 1 and self.gap(chosen, -1) < BASIN_GAP
        return [1] * (is_weak and min(found, default=chosen) >= chosen) + found

    def notes(self, k: int, was_asked_for: bool) -> list[Note]:
        """On how well the data support k basins."""
        basins, notes = plural(k, "basin"), []
        if k > 1 and self._time(k) < BASIN_GAP * FASTEST:
            return [TOO_FAST.of(basins=basins)]
        has_gap = k > 1 and self.gap(k) >= BASIN_GAP
        if k > 1 and not has_gap:
            notes.append(NO_GAP.of(basins=basins, ratio=self.gap(k)))
        if was_asked_for:
            return notes
        if k == 1 and len(self._times) > 1:
            notes.append(ONE_BASIN)
        if not has_gap and self._time(MOST_BASINS + 1) >= BASIN_GAP * FASTEST:
            notes.append(BEYOND_THE_LIMIT)
        others = self.alternatives(k)
        finer = [j for j in others if j > k and self._time(j) >= BASIN_GAP * FASTEST]
        if has_gap and (self.gap(k, -1) < BASIN_GAP or any(map(self._is_main, finer))):
            notes.append(UNCERTAIN.of(counts=either(others)))
        return notes + self._traps_within(k)

    def _with_traps(self, k: int) -> int:
        """k, and one more for each trap that follows and deserves to be a basin.

        It does if it is too slow to be told from the k basins, or is sharp and not tiny.
        """
        own, count = self._sketch(k), k
        for finer in range(k + 1, self._next_main(k)):
            found = self._sketch(finer)
            if own is None or found is None or found.traps.sum() - own.traps.sum() < finer - k:
                break
            is_plain = found.sharpness.min() >= SHARP and not _is_tiny(found).any()
            if is_plain or self._ratio(k, finer, 0) < BASIN_GAP:
                count = finer
        return count

    def _traps_within(self, k: int) -> list[Note]:
        """Those whose processes lie in the gap after k basins."""
        count = self._next_main(k) - 1
        if count == k or (finer := self._sketch(count)) is None:
            return []
        hidden, own = _in_traps(finer), self._sketch(k)
        if not (hidden := hidden if own is None else hidden & ~_in_traps(own)).any():
            return []
        runs = self._dynamics.runs
        percent = float(100 * hidden[runs.digits - 1].mean())
        states = name_states(np.sort(runs.states[hidden]))
        return [TRAP_WITHIN.of(states=states, percent=percent, count=count)]

    def _ratio(self, k: int, finer: int, errors: float) -> float:
        error = np.sqrt(self._variances[k - 2] + self._variances[finer - 2])
        return float(self._time(k) / max(self._time(finer), FASTEST) * np.exp(errors * error))

    def _time(self, k: int) -> float:
        """Of the fastest process among k basins."""
        return float(self._times[min(k - 2, len(self._times) - 1)])

    def _next_main(self, k: int) -> int:
        return next(j for j in range(k + 1, MOST_BASINS + 2) if self._is_main(j))

    def _is_main(self, k: int) -> bool:
        """Whether k basins have more main ones than any fewer do."""
        if k > MOST_BASINS or self._time(k) < BASIN_GAP * FASTEST or self._sketch(k) is None:
            return True
        return self._n_main(k) > max(map(self._n_main, range(1, k)))

    def _n_main(self, k: int) -> int:
        sketch = self._sketch(k)
        return k - (0 if sketch is None else int(_is_minor(sketch).sum()))

    def _is_doubtful(self, k: int, errors: float = 0.0) -> bool:
        """Whether the gap alone is too little for k basins, so that they must be sharp too.

        To overrule the gap of fewer basins, a gap must exceed its own noise, with no process left
        out: in a dense spectrum, leaving out the minor ones opens gaps that mean nothing.
        """
        earlier = max((self.gap(j) for j in range(2, k) if self._is_main(j)), default=0)
        is_weak = earlier >= BASIN_GAP > self._ratio(k, k + 1, errors - 1)
        return self._next_main(k) - 1 > MANY_BASINS or earlier >= WIDE_GAP or is_weak

    def _is_sharp(self, k: int, basins: BasinModel) -> bool:
        """Minor basins count only if one of them is what k basins add."""
        counted = ~_is_minor(basins) | (not self._is_main(k))
        return bool(basins.sharpness[counted].min() >= SHARP)

    def _sketch(self, k: int) -> BasinModel | None:
        """k basins in the likeliest chain alone, which is quick. None if the model lacks them."""
        if k not in self._sketches:
            estimator, self._sketches[k] = self._dynamics.model, None
            if k > 1 and (choice := estimator.ladder.resolving(k - 2, estimator.choice)):
                with suppress(TooManyBasins):
                    self._sketches[k] = model_basins(Posterior(choice.model, [], 0), [], k)[0]
        return self._sketches[k]


def _is_minor(basins: BasinModel) -> Bools:
    return basins.traps | _is_tiny(basins)


def _is_tiny(basins: BasinModel) -> Bools:
    return np.asarray(basins.frames < NOTABLE_SHARE * basins.frames.sum())


def _in_traps(basins: BasinModel) -> Bools:
    """A mask of the states."""
    return basins.traps[basins.memberships[0].argmax(axis=1)][basins.cell_of]
