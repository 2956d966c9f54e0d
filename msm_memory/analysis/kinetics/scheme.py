"""The rate matrix among the basins, in detailed balance, for each replicate of either estimator."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from msm_memory.analysis.kinetics.basin_model import BasinModel, TooManyBasins
from msm_memory.analysis.kinetics.estimators import ModelEstimator, TwoTimeEstimator
from msm_memory.analysis.kinetics.intervals import IntervalRule
from msm_memory.analysis.kinetics.posterior.coarse_graining import model_basins
from msm_memory.analysis.kinetics.posterior.samples import NO_WAY_BACK
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.two_time_basins import two_time_basins
from msm_memory.analysis.kinetics.visits import Visits
from msm_memory.analysis.kinetics.windows import T_95, count_words
from msm_memory.support.arrays import Bools, Floats, Ints
from msm_memory.support.constants import HALF_AN_EVENT

# A link that no run completes is kept if it carries this share of the flow out of a basin.
PIECED_LINK = 0.05
# Of its estimate: the least that noise may leave of the flow along a link.
LEAST_FLOW = 1e-3
# Two equal basins that overlap by a half cannot be told apart at all.
LARGEST_OVERLAP = 0.5
# Correcting for mixed states may shrink a population or a rate to this fraction of its value, and
# no further. Beyond it, the scheme is plainly unusable.
LEAST_LEFT = 0.1
# Passages are counted between the states that have this share of their basin's highest membership,
# so that recrossings of the border are not.
CORE = 0.9


@dataclass(frozen=True)
class Recrossings:
    """The ``share`` of the passages among given sets that are undone within ``time`` frames."""

    time: int = 0
    share: float = 0.0
    are_left_out: bool = False  # of the rates

    @property
    def wait(self) -> int:
        """After which the rates are taken."""
        return self.time if self.are_left_out else 0


@dataclass(eq=False)
class Scheme:
    """k basins on the linked states.

    ``now`` and ``other`` are the basins at a lag of ``wait`` and at another, and ``rule`` gives
    their intervals. ``sinks`` are the masks of cells that no run leaves, and ``memberships`` has a
    row for each state.

    For the user's own basins, ``cores`` has the set of each of all the frames, or -1.
    """

    dynamics: SlowDynamics
    estimator: ModelEstimator | TwoTimeEstimator
    rule: IntervalRule
    now: BasinModel
    other: BasinModel
    wait: int
    sinks: list[Bools]
    memberships: Floats
    cores: Ints | None = None
    recrossings: Recrossings = field(default_factory=Recrossings)

    @cached_property
    def steps(self) -> Floats:
        """From each basin to another. A frame outside the cores counts as its state does."""
        runs, k = self.dynamics.runs, self.memberships.shape[1]
        path = np.r_[0, self.memberships.argmax(axis=1)].astype(np.int16)[runs.digits]
        if self.cores is not None:
            own = self.dynamics.own(self.cores)
            path = np.where(own < 0, path, own)
        return count_words(runs, path, 1, 1) * (1 - np.eye(k))

    @property
    def traps(self) -> Bools:
        """Which basins are rarely visited traps. A set that the user gave is never called one."""
        return self.now.traps & (self.cores is None)

    @cached_property
    def visits(self) -> Visits:
        """Of all the runs to the cores of the basins."""
        cores = self.cores
        if cores is None:
            by_state = np.full(len(self.dynamics.all_runs.states), -1, dtype=np.int8)
            by_state[self.dynamics.linked.places] = core_states(self.memberships)
            cores = by_state[self.dynamics.all_runs.digits - 1]
        return Visits(self.dynamics.all_runs, cores)

    @cached_property
    def populations(self) -> Floats:
        """The replicates, and then the limits of no way back out of each sink."""
        own = self.now.populations
        limits = np.reshape([own[0] * each for each in self._tilts], (-1, own.shape[1]))
        return np.r_[own, limits / limits.sum(axis=1, keepdims=True)]

    @cached_property
    def rates(self) -> Floats:
        """Rate matrices with no negative rate, in the same rows as the populations."""
        flows, populations = self._valid_flows(self.now), self.now.populations
        if isinstance(self.estimator, TwoTimeEstimator):
            flows = self._with_timescales(flows, populations)
        # In a limit, the flows within the sink grow with it, and all others stay.
        limits = [
            _generator(flows[0] * np.minimum.outer(each, each), populations[0] * each)
            for each in self._tilts
        ]
        return np.array([*_generator(flows, populations), *limits])

    def rates_of(self, model: BasinModel) -> Floats:
        """The rate matrices that another lag gives, on the same links."""
        return _generator(self._valid_flows(model), model.populations)

    @property
    def timescales(self) -> Floats:
        root = np.sqrt(self.populations[0])
        rates = np.linalg.eigvalsh(-root[:, None] * self.rates[0] / root)[1:]
        return 1 / np.maximum(rates, 1e-300)

    @cached_property
    def overlap(self) -> Floats:
        """That of the basin model off the diagonal, as far as it is beyond noise."""
        found = self.now.overlap * (1 - np.eye(len(self.steps)))
        return np.minimum(found[0], LARGEST_OVERLAP) * (found[0] > T_95 * self.rule.error(found))

    @cached_property
    def unmixed(self) -> tuple[Floats, Floats]:
        """The populations and rates if the overlap of two basins is all one's, or all the other's.

        If a share e of basin a's frames lie in b's core, the scheme has B^-1 K B for the true rates
        K, with B = I + e u_a (u_b - u_a)' for unit vectors u. No data tell which of the two spills
        over. The first two axes are a and b.
        """
        unit = np.eye(len(self.steps))
        spills = np.einsum("ab,ai,abj->abij", self.overlap, unit, unit - unit[:, None])
        undo = np.linalg.inv(unit + spills)
        rates, populations = (unit + spills) @ self.rates[0] @ undo, self.populations[0] @ undo
        # A choice that leaves a basin or a link less than nothing goes too far.
        rates = np.maximum(rates, LEAST_LEFT * self.rates[0]) * (1 - unit)
        populations = np.maximum(populations, LEAST_LEFT * self.populations[0])
        return populations / populations.sum(axis=2, keepdims=True), _generator(rates, np.ones(1))

    def flows(self, model: BasinModel) -> Floats:
        """Populations times rates: the likeliest in detailed balance, if the events each way are
        Poisson counts. Noise can make one negative."""
        events = self.now.frames[:, None] * model.rates * (1 - np.eye(len(self.steps)))
        return (events + events.transpose(0, 2, 1)) / self.exposure(model.populations)

    def exposure(self, populations: Floats) -> Floats:
        """The events, both ways together, that a flow of 1 between two basins would give."""
        each = self.now.frames / populations
        return each[..., :, None] + each[..., None, :]

    @cached_property
    def links(self) -> Bools:
        """Those that the data show, and the strongest others that it takes to join all basins."""
        flows, touch = self.flows(self.now)[0], self.steps + self.steps.T
        shares = flows / np.maximum(flows.clip(0).sum(axis=1, keepdims=True), 1e-300)
        is_pieced = (np.maximum(shares, shares.T) >= PIECED_LINK) & (touch > 0)
        shown = is_pieced | (flows * self.exposure(self.populations[0]) >= HALF_AN_EVENT)
        tree = minimum_spanning_tree(1 / (1 + touch) + 1e3 * (touch == 0) + 1e6 * ~shown).toarray()
        return shown | (tree + tree.T > 0)

    @cached_property
    def has_no_flow(self) -> Bools:
        """The pairs between which the estimate has no passage, beyond rounding.

        The runs may yet hold one, within their first lag, where frames have no weight.
        """
        return self.flows(self.now)[0] * self.exposure(self.populations[0]) < 1e-9

    def _valid_flows(self, model: BasinModel) -> Floats:
        """A link without a flow gets half an event, as uncertain as a count of one would be."""
        flows, unseen = self.flows(model), HALF_AN_EVENT / self.exposure(self.populations[0])
        spread = np.ones((len(flows), 1, 1))
        if not isinstance(self.estimator, TwoTimeEstimator):
            spread[1:] = np.random.default_rng(2).exponential(size=spread[1:].shape)
        least = np.where(self.has_no_flow, spread * unseen, LEAST_FLOW * self.flows(self.now)[0])
        return np.maximum(flows, least) * self.links

    def _with_timescales(self, flows: Floats, populations: Floats) -> Floats:
        """The two-time estimator reads each timescale at its own lag, and the scheme at the lag of
        its fastest. So the scheme keeps its eigenvectors, and takes the converged timescales."""
        roots = np.sqrt(populations)[:, :, None] * np.sqrt(populations)[:, None, :]
        symmetric = -_generator(flows, np.ones(1)) / roots
        values, vectors = np.linalg.eigh(symmetric)
        for rank, reading in enumerate(self.dynamics.readings(len(self.steps) - 1), 1):
            if np.isfinite(reading.high):
                values[:, rank] /= values[0, rank] * reading.timescale
        scaled = -roots * ((vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1))
        return np.maximum((scaled + scaled.transpose(0, 2, 1)) / 2, LEAST_FLOW * flows) * self.links

    @cached_property
    def _tilts(self) -> list[Floats]:
        """For each sink, the factor on each basin's weight if there is no way back out of it."""
        held, tilts = self.now.weights[0][:, None] * self.now.memberships[0], []
        for sink in self.sinks:
            shares = held[sink].sum(axis=0) / held.sum(axis=0)
            tilts.append(np.where(shares >= min(shares.max(), 0.5), NO_WAY_BACK, 1))
        return tilts


def automatic_scheme(dynamics: SlowDynamics, k: int) -> Scheme:
    """The k basins that the k - 1 slowest processes set apart, likeliest first."""
    estimator, sinks = dynamics.estimator_for(k - 2), []
    if isinstance(estimator, TwoTimeEstimator):
        wait = dynamics.data.longest_wait(min(x.timescale for x in dynamics.readings(k - 1)))
        own, beside, rule = estimator.weights
        waits = [wait, estimator.other_wait(wait)]
        now, other = two_time_basins(dynamics.data, k, waits, [own.populations, beside.populations])
    else:
        if (choice := estimator.ladder.resolving(k - 2, estimator.choice)) is None:
            raise TooManyBasins
        own, beside, rule = estimator.at(choice)
        wait, sinks, (now, other) = own.wait, own.sinks, model_basins(own, [beside], k)
    assert now is not None
    memberships = now.memberships[0][now.cell_of]
    if len(np.unique(memberships.argmax(axis=1))) < k:
        raise TooManyBasins
    return Scheme(dynamics, estimator, rule, now, other or now, wait, sinks, memberships)


def core_states(memberships: Floats) -> Ints:
    """The basin in whose core each state lies, or -1."""
    own = memberships.argmax(axis=1)
    highest = [memberships[own == k, k].max(initial=0) for k in range(memberships.shape[1])]
    return np.where(memberships.max(axis=1) >= CORE * np.take(highest, own), own, -1)


def _generator(flows: Floats, populations: Floats) -> Floats:
    """The rate matrix of flows with a zero diagonal."""
    rates = flows / populations[..., None]
    return rates - rates.sum(axis=-1, keepdims=True) * np.eye(rates.shape[-1])
