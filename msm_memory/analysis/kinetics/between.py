"""All that is said about the passages between two sets."""

from dataclasses import dataclass, replace

import numpy as np

from msm_memory.analysis.kinetics.binding import Binding, Conditions, find_binding
from msm_memory.analysis.kinetics.estimates import Bounds, LongLagEstimate
from msm_memory.analysis.kinetics.pairs import Pair
from msm_memory.analysis.kinetics.pathways import Pathway, main_pathways
from msm_memory.analysis.kinetics.quotients import UNKNOWN
from msm_memory.support.exports import public
from msm_memory.support.notes import Note, PicklesPlainNotes
from msm_memory.support.wrapping import wrap

# Notes on a passage that only say what it rests on, as its estimates do.
NOT_WARNINGS = ("passages",)


@public
@dataclass(frozen=True, eq=False, repr=False)
class TransitionSummary(PicklesPlainNotes):
    """What ``KineticsResult.between`` finds. Times are in frames, and rates per frame.

    Attributes
    ----------
    source_name, target_name : str
        What the sets are called in text.
    source, target : ndarray of bool
        Masks of the frames that have a state, with the runs end to end.
    forward_rate, backward_rate : LongLagEstimate
        Completed passages, over the time for which the set that they leave was visited last.
    forward_time, backward_time : LongLagEstimate
        Mean first-passage times.
    free_energy : LongLagEstimate
        G(target) - G(source), in kT.
    committor : LongLagEstimate
        For each state, the chance to reach the target before the source.
    pathways : list of Pathway
        The main ones, strongest first. None are given for a passage that was never seen.
    binding : Binding or None
        If a concentration was given, or a ``Ligand`` that is unbound in one of the sets.
    forward_passages, backward_passages : int or None
        The passages that single runs complete. With 0 and a rate that is no bound, the passage is
        pieced together from several runs. None if an earlier release made this.
    warnings : list of str
        What limits these numbers.

    Examples
    --------
    >>> import numpy as np
    >>> from msm_memory import estimate_kinetics
    >>> basin = np.cumsum(np.random.default_rng(0).random(100_000) < 0.01) % 2
    >>> found = estimate_kinetics(basin).between("basin:0", "basin:1")
    >>> found.forward_rate.low < 0.01 < found.forward_rate.high
    True
    """

    source_name: str
    target_name: str
    source: np.ndarray
    target: np.ndarray
    forward_rate: LongLagEstimate
    backward_rate: LongLagEstimate
    forward_time: LongLagEstimate
    backward_time: LongLagEstimate
    free_energy: LongLagEstimate
    committor: LongLagEstimate
    pathways: list[Pathway]
    binding: Binding | None
    # For the package's own use.
    notes: list[Note]
    forward_passages: int | None = None
    backward_passages: int | None = None

    @property
    def warnings(self) -> list[str]:
        """What limits these numbers."""
        return list(map(str, self.notes))

    def __repr__(self) -> str:
        # The warnings follow, and so the rates keep only the passages that were counted.
        rates = [
            replace(rate, notes=[note for note in rate.notes if note not in self.warnings])
            for rate in (self.forward_rate, self.backward_rate)
        ]
        parts = [*rates, self.forward_time, self.backward_time, self.free_energy, self.binding]
        paths = [
            f"Pathway of {path.share_text()}: {' -> '.join(path.steps)}" for path in self.pathways
        ]
        return "\n".join([*map(repr, filter(None, parts)), *map(wrap, paths + self.warnings)])


def summarise(pair: Pair, conditions: Conditions | None) -> TransitionSummary:
    """With the ``conditions`` of a ligand, the constants of binding are added."""
    back, states = pair.reversed(), pair.dynamics.all_runs.states
    if pair.is_linked:
        log_ratio, chances = pair.log_ratio(), pair.committor()
    else:  # no run links the sets, so there are only bounds on the passages
        log_ratio, chances = UNKNOWN, Bounds._make(np.full(len(states), x) for x in UNKNOWN)
    free_energy = pair.described(log_ratio, f"Free-energy difference {pair.words}", "kT")
    labels = [f"state {state}" for state in states]
    committor = pair.described(chances, f"Committor {pair.words}", labels=labels)
    notes = [
        note
        for way in (pair, back)
        for note in way.passage.notes(way.words, of_rate=True)
        if note.code not in NOT_WARNINGS
    ]
    rates, binding = (pair.rate(), back.rate()), None
    if conditions:
        # At equilibrium, the chance to have come from a set is the chance to reach it first.
        target_last = float(np.nansum(pair.dynamics.populations().estimate * chances.estimate))
        target_last = target_last if pair.is_linked else np.nan
        if conditions.is_target_bound:
            binding, doubts = find_binding(pair, back, conditions, target_last)
        else:
            binding, doubts = find_binding(back, pair, conditions, 1 - target_last)
        notes += doubts
    return TransitionSummary(
        source_name=pair.source.name,
        target_name=pair.target.name,
        source=pair.source.mask,
        target=pair.target.mask,
        forward_rate=rates[0],
        backward_rate=rates[1],
        forward_time=pair.time(),
        backward_time=back.time(),
        free_energy=free_energy,
        committor=committor,
        pathways=main_pathways(pair, committor.estimate, rates[0].events),
        binding=binding,
        notes=list({str(note): note for note in notes}.values()),
        forward_passages=pair.passage.counted.completed,
        backward_passages=back.passage.counted.completed,
    )
