"""Setting models against the data: the Chapman-Kolmogorov test, and observed dwell times."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm_memory.counting.counts import stretches
from msm_memory.counting.encoding import EncodedRuns, encode
from msm_memory.counting.labels import membership
from msm_memory.counting.words import Alphabet
from msm_memory.models.chain import ReversibleChain
from msm_memory.models.ensemble import Ensemble
from msm_memory.models.intervals import Interval
from msm_memory.support.arrays import Bools, Floats, Ints, sum_by, sum_equal
from msm_memory.support.errors import InputError, whole_number
from msm_memory.support.exports import public

# The data's interval is a bootstrap over blocks: 40 give its width to about 10%, and 400 resamples
# put ten outside each end.
BLOCKS, RESAMPLES = 40, 400
MOST_DRAWS = 200  # five outside each end of a 95% band, which is enough for a figure
MOST_SINGLE_STATES = 6  # two rows of three panels
MOST_FRAMES = 5_000_000  # starting frames; neighbouring ones add almost nothing


@public
@dataclass(frozen=True, eq=False)
class ChapmanKolmogorov:
    """The probability of being in set j some steps after being in set i, at ``[step, i, j]``.

    Attributes
    ----------
    sets : list of list
        The states of each set.
    times : ndarray
        The steps, in frames.
    dt : float or None
        Picoseconds between frames.
    observed : ndarray of shape (steps, sets, sets)
        In the data; NaN where no run is long enough.
    observed_interval : Interval
        From a bootstrap over 40 blocks of the data.
    predicted : dict of str to Interval
        Each model's posterior, started from the same frames and pasts as the data.

    Examples
    --------
    >>> from msm_memory import analyze
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> basin = np.cumsum(rng.random(50_000) < 0.01) % 2  # relaxes in 49.5 frames
    >>> dtraj = basin ^ (rng.random(50_000) < 0.01)  # 1% of frames are in the wrong state
    >>> check = analyze(dtraj, n_samples=50, random_state=0).chapman_kolmogorov(dtraj)
    >>> check.deviations["first"] > check.deviations["second"]
    True
    """

    sets: list[list[Any]]
    times: Ints
    dt: float | None
    observed: Floats
    observed_interval: Interval
    predicted: dict[str, Interval]

    @property
    def deviations(self) -> dict[str, float]:
        """For each model, its largest miss in staying probability, in the data's standard errors.

        It is the largest of many comparisons, so values up to about 3 mean little.
        """
        error = np.diagonal(self.observed_interval.samples.std(axis=0), axis1=1, axis2=2)
        misses = {
            name: np.diagonal(np.abs(interval.median - self.observed), axis1=1, axis2=2)
            for name, interval in self.predicted.items()
        }
        usable = error > 1e-12
        return {
            name: float((miss[usable] / error[usable]).max(initial=0))
            for name, miss in misses.items()
        }


def default_sets(chain: ReversibleChain) -> list[list[Any]]:
    """Each state alone if there are few; else metastable sets of a first-order chain, by PCCA+."""
    states = chain.states
    if len(states) > MOST_SINGLE_STATES and len(states) <= 2000:
        slow = chain.timescales(4)
        k = 2 + int(np.argmax(np.nan_to_num(slow[:-1] / np.maximum(slow[1:], 1e-9))))
        try:
            lumps = chain.to_deeptime()[0].pcca(k).assignments
            return [states[lumps == lump].tolist() for lump in np.unique(lumps)]
        except (ValueError, RuntimeError, AssertionError, np.linalg.LinAlgError):
            pass  # no metastable sets, so take the likeliest states
    likeliest = np.argsort(-chain.stationary_distribution)[:MOST_SINGLE_STATES]
    return [[state] for state in states[np.sort(likeliest)].tolist()]


def chapman_kolmogorov(
    models: Mapping[str, Ensemble],
    dtrajs: Any,
    steps: Sequence[int] | None,
    sets: Sequence[Any] | None,
    dt: float | None,
) -> ChapmanKolmogorov:
    first = next(iter(models.values()))
    point, lag = first.point_estimate, first.lagtime
    runs = encode(dtrajs).on(first.states)
    sets = default_sets(point) if sets is None else sets
    member = membership(sets, first.states)
    if steps is None:
        longest = np.fmin(2 * point.timescales(1)[0], runs.lengths.max() / 4) / lag
        steps = np.unique(
            np.geomspace(1, np.clip(longest, 5, 1000), 9).round().astype(int)
        ).tolist()
    steps = sorted({whole_number("steps", step, 1) for step in steps})
    if not steps:
        raise InputError("steps must hold at least one number of lags")
    order = max(model.definition.counts.order for model in models.values())
    blocks, pasts = zip(
        *(_observe(runs, lag, order, step, member) for step in steps),
        strict=True,
    )
    observed, resampled = observed_shares(np.stack(blocks, axis=1))
    predicted = {}
    for name, model in models.items():
        chains = model.some_chains(MOST_DRAWS)
        predicted[name] = Interval(
            np.array([_predict(chain, steps, pasts, member) for chain in chains])
        )
    names = [first.states[column > 0].tolist() for column in member.T]
    return ChapmanKolmogorov(
        sets=names,
        times=lag * np.array(steps),
        dt=dt,
        observed=observed[..., :-1],
        observed_interval=Interval(resampled[..., :-1]),
        predicted=predicted,
    )


def observed_shares(by_block: Floats) -> tuple[Floats, Floats]:
    """Counts by block as shares along their last axis: of all the data, and of each resample."""
    n = len(by_block)
    weights = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), RESAMPLES)
    # Blocks weigh at least a little, so that a rarely visited set is in every resample.
    counts = np.tensordot(np.r_[np.ones((1, n)), weights + 1e-9], by_block, axes=1)
    with np.errstate(invalid="ignore"):
        shares = counts / counts.sum(axis=-1, keepdims=True)
    return shares[0], shares[1:]


def _observe(
    runs: EncodedRuns, lag: int, order: int, step: int, member: Floats
) -> tuple[Floats, tuple[Ints, Floats]]:
    """Counts by block, set and later set (the last for none), and the pasts they start from."""
    alphabet, n = Alphabet(len(runs.states)), member.shape[1]
    frames = np.arange(0, len(runs.digits), 1 + len(runs.digits) // MOST_FRAMES)
    run = np.searchsorted(runs.first + runs.lengths, frames, side="right")
    position = frames - runs.first[run]
    frames = frames[(position >= (order - 1) * lag) & (position + step * lag < runs.lengths[run])]
    words, usable = np.zeros(len(frames), dtype=np.int64), runs.digits[frames + step * lag] > 0
    for back in range(order - 1, -1, -1):
        digits = runs.digits[frames - back * lag]
        words, usable = alphabet.append(words, digits - 1), usable & (digits > 0)
    frames, words = frames[usable], words[usable]
    label = np.r_[n, np.where(member.any(axis=1), member.argmax(axis=1), n)]
    cell = frames * BLOCKS // len(runs.digits) * (n + 1) + label[runs.digits[frames]]
    cell = cell * (n + 1) + label[runs.digits[frames + step * lag]]
    counts = np.bincount(cell, minlength=BLOCKS * (n + 1) ** 2).reshape(BLOCKS, n + 1, n + 1)
    return counts[:, :n].astype(float), sum_equal(words, np.ones(len(words)))


def _predict(
    chain: ReversibleChain, steps: list[int], pasts: Sequence[tuple[Ints, Floats]], member: Floats
) -> Floats:
    graph, ends = chain.on_contexts.graph, member[chain.on_contexts.last_states]
    row = np.r_[np.cumsum(graph.is_context) - 1, -1]
    result = []
    for later, (words, times) in zip(
        chain.on_contexts.expectations(member, steps), pasts, strict=True
    ):
        context = row[graph.context(words)]
        start = ends * sum_by(context + 1, times, len(ends) + 1)[1:, None]
        with np.errstate(invalid="ignore"):
            result.append(start.T @ later / start.sum(axis=0)[:, None])
    return np.array(result)


def observed_dwell_survival(model: Ensemble, dtrajs: Any, states: Any) -> Floats:
    """Share of the stays in some states that last more than 0, 1, 2... steps."""
    inside = np.r_[False, membership([states], model.states)[:, 0] > 0]
    return survival(*stay_lengths(encode(dtrajs).on(model.states).tapes(model.lagtime, 2), inside))


def stay_lengths(tapes: Iterable[Ints], inside: Bools) -> tuple[Ints, Bools]:
    """The length of each stay in the digits that are ``inside``, and whether it was seen to end.

    Stays whose beginning was not seen are left out.
    """
    lengths, finished = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=bool)]
    for tape in tapes:
        first, length = stretches(inside[tape])
        begun = tape[first - 1] > 0
        lengths.append(length[begun])
        finished.append(tape[first + length][begun] > 0)
    return np.concatenate(lengths), np.concatenate(finished)


def survival(length: Ints, ended: Bools) -> Floats:
    """The share of stays that last more than 0, 1, 2... steps.

    It is the Kaplan-Meier estimate, so that stays cut short by the end of a run do not bias it.
    """
    size = length.max(initial=0) + 1
    at_risk = np.cumsum(np.bincount(length - ~ended, minlength=size)[::-1])[::-1]
    hazard = np.bincount(length[ended], minlength=size) / np.maximum(at_risk, 1)
    return np.cumprod(1 - hazard, dtype=np.float64)
