"""The net flux of passages from one set to another, and deeptime's decomposition into pathways."""

import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from msm_memory.analysis.kinetics.basin_schemes import frame_basins
from msm_memory.analysis.kinetics.intervals import wilson
from msm_memory.analysis.kinetics.pairs import Pair
from msm_memory.analysis.kinetics.windows import window_starts
from msm_memory.support.arrays import Floats, Ints
from msm_memory.support.exports import public

# Pathways are listed until they carry this share of the flux, or are this many.
COVERED, MOST_PATHWAYS = 0.99, 10
# Of a node's traffic. It keeps the flux defined at nodes that have no link to the sets.
LEAK = 1e-12


@public
@dataclass(frozen=True)
class Pathway:
    """One route from a source to a target, without its detours.

    Attributes
    ----------
    steps : list of str
        The source, the basins or states on the way, and the target.
    share : float
        Of the net flux.
    low, high : float or None
        A 95% interval for the share: that of a binomial share, with the events of the rate as its
        trials. None if an earlier release made this.

    Examples
    --------
    >>> import numpy as np
    >>> from msm_memory import estimate_kinetics
    >>> walk = np.abs(np.cumsum(np.random.default_rng(0).choice([-1, 0, 1], 9_000)) % 4 - 2)
    >>> estimate_kinetics(walk).between(0, 2).pathways[0].steps
    ['state 0', 'state 1', 'state 2']
    """

    steps: list[str]
    share: float
    low: float | None = None
    high: float | None = None

    def share_text(self) -> str:
        """For the package's own use: the share in percent, with its interval."""
        if self.low is None or self.high is None:
            return f"{self.share:.0%}"
        return f"{self.share:.0%} ({100 * self.low:.0f} to {100 * self.high:.0f})"


@dataclass(frozen=True, eq=False)
class Network:
    """Node 0 is the source and node 1 the target. ``names`` are those of the other nodes."""

    names: list[str]
    flux: sparse.csr_matrix


def main_pathways(pair: Pair, committors: Floats, events: float) -> list[Pathway]:
    """Over basins if those tell the sets apart and leave a choice of route, else over states.

    ``committors`` are those of all the states, and ``events`` those of the rate.
    """
    if not events > 0:
        return []
    assignments = frame_basins(pair.dynamics, pair.basins)
    source, target = (
        end.basins or np.unique(assignments[end.mask & (assignments >= 0)]).tolist()
        for end in (pair.source, pair.target)
    )
    others = sorted(set(range(pair.basins.memberships.shape[1])) - {*source, *target})
    are_basins = pair.source.basins and pair.target.basins
    if are_basins or (others and not {*source} & {*target}):
        network = _over_basins(pair, source, target, others)
    else:
        network = _over_states(pair, committors)
    names = [pair.source.name, pair.target.name, *network.names]
    paths = _decompose(_without_cycles(network.flux))
    return [
        Pathway([names[node] for node in path], share, *share_interval(share, events))
        for path, share in paths
    ]


def share_interval(share: float, events: float) -> tuple[float, float]:
    """For a share of the flux. Each independent passage takes one route or another by chance."""
    low, high = np.clip(wilson(min(share, 1.0), events), 0, 1).tolist()
    return min(low, share), max(high, share)


def _over_basins(pair: Pair, source: list[int], target: list[int], others: list[int]) -> Network:
    """Transition path theory in the scheme: the flux is the traffic times the committor's rise."""
    flow = np.nan_to_num(pair.basins.populations.estimate[:, None] * pair.basins.rates.estimate)
    nodes = np.zeros(len(flow), dtype=int)
    nodes[target], nodes[others] = 1, 2 + np.arange(len(others))
    before, after = (each.ravel() for each in np.meshgrid(nodes, nodes, indexing="ij"))
    traffic = np.maximum(flow, 0).ravel()
    # With the committor at 1 in the target and 0 elsewhere; conserving the flux then solves for it.
    rises = 1.0 * (after == 1) - (before == 1)
    flux = _conserved(before, after, traffic * rises, traffic, 2 + len(others))
    return Network([f"basin {pair.basins.names[number]}" for number in others], flux)


def _over_states(pair: Pair, committors: Floats) -> Network:
    """From the runs' own pasts and futures, as a first-order model would count recrossings.

    A step counts +1 on the way from the source to the target, -1 on the way back, and else 0. That
    is the chance that the target comes next, less the chance that it came last. Where neither set
    is reached, within the lag before or the run after, the committor gives the chance.
    """
    dynamics = pair.dynamics
    runs, wait = dynamics.runs, dynamics.estimator.method.lagtime
    source, target = dynamics.own(pair.source.mask), dynamics.own(pair.target.mask)
    committor = np.where(
        source | target, target, committors[dynamics.linked.places][runs.digits - 1]
    )
    steps, is_stop = window_starts(runs, 1), source | target
    begins = np.repeat(runs.first, runs.lengths)[steps]
    last = np.maximum(np.r_[-1, np.flatnonzero(is_stop)][np.cumsum(is_stop)[steps]], begins)
    last = np.maximum(last, steps - wait)  # a frame's weight puts only so much in equilibrium
    is_stop[runs.first + runs.lengths - 1] = True
    following = np.flatnonzero(is_stop)[np.cumsum(is_stop)[steps]]
    weights = np.maximum(dynamics.estimator.weights.now.frame_weights(), 0)[steps]
    # The steps that begin a run have no weight, but must still link their states.
    weights += LEAK * weights.max() + 1e-300
    nodes = np.where(source, 0, np.where(target, 1, runs.digits + 1))
    net, n = weights * (committor[following] - committor[last]), 2 + len(runs.states)
    flux = _conserved(nodes[steps], nodes[steps + 1], net, weights, n)
    return Network([f"state {state}" for state in runs.states], flux)


def _conserved(
    before: Ints, after: Ints, net: Floats, traffic: Floats, n: int
) -> sparse.csr_matrix:
    """The antisymmetric flux of these steps, with what enters each node on the way leaving it.

    The imbalance flows off like a current through the traffic, which is the least correction.
    """
    moves = before != after
    flux, links = (
        sparse.csr_matrix((x[moves], (before[moves], after[moves])), (n, n)) for x in (net, traffic)
    )
    flux, links = flux - flux.T, links + links.T
    totals = np.asarray(links.sum(axis=1)).ravel()
    laplacian = sparse.diags(totals * (1 + LEAK) + (totals == 0)) - links
    potential = np.zeros(n)
    if n > 2:
        potential[2:] = spsolve(laplacian.tocsc()[2:, 2:], np.asarray(flux.sum(axis=1))[2:, 0])
    return flux + links @ sparse.diags(potential) - sparse.diags(potential) @ links


def _without_cycles(net: sparse.csr_matrix) -> sparse.csr_matrix:
    """Flux can circle among states that have memory, which brings no passage nearer its end.

    A walk follows the largest flux. Where it meets itself, the loop loses its least flux. A node
    from which no flux leads to an unfinished one lies on no loop, and is finished.
    """
    edges, n = net.tocoo(), net.shape[0]
    flux: list[dict[int, float]] = [{} for _ in range(n)]
    for i, j, amount in zip(edges.row.tolist(), edges.col.tolist(), edges.data, strict=True):
        if amount > 0 and i != 1 and j != 0:
            flux[i][j] = amount
    # For each node, the ends of its edges that remain to be followed, the largest flux last.
    ahead = [sorted(row, key=row.__getitem__) for row in flux]
    for start in range(n):
        walk = [start]
        while walk:
            ends = ahead[node := walk[-1]]
            if not ends:
                walk.pop()
            elif not (flux[node][ends[-1]] > 0 and ahead[ends[-1]]):
                ends.pop()
            elif ends[-1] not in walk:
                walk.append(ends[-1])
            else:
                back = walk.index(ends[-1])
                loop = list(pairwise([*walk[back:], walk[back]]))
                least = min(flux[i][j] for i, j in loop)
                for i, j in loop:
                    flux[i][j] -= least
                del walk[back + 1 :]
    left = [(i, j, amount) for i, row in enumerate(flux) for j, amount in row.items() if amount > 0]
    rows, columns, amounts = np.reshape(left, (-1, 3)).T
    return sparse.csr_matrix((amounts, (rows.astype(int), columns.astype(int))), (n, n))


def _decompose(flux: sparse.csr_matrix) -> list[tuple[list[int], float]]:
    """The nodes of each pathway from 0 to 1, and its share."""
    total = flux[0].sum()
    if not total > 0:
        return []
    if flux[0, 1] >= COVERED * total:  # deeptime is slow to import
        return [([0, 1], float(flux[0, 1] / total))]
    from deeptime.markov.tools.flux.api import pathways

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # on reaching maxiter
        paths, shares = pathways(flux / total, [0], [1], COVERED, maxiter=MOST_PATHWAYS - 1)
    return [(path.tolist(), float(share)) for path, share in zip(paths, shares, strict=True)]
