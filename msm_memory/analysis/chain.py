"""One reversible chain with memory: a point estimate, a posterior draw, or a chain by design."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from msm_memory.analysis.priors import check_path, table_measure
from msm_memory.core.arrays import Floats
from msm_memory.core.chain import Dynamics
from msm_memory.core.graph import Layout
from msm_memory.core.words import Memory
from msm_memory.errors import InputError, positive_number, whole_number

Seed = int | np.random.Generator | np.random.RandomState | None


def seed_from(random_state: Seed) -> int:
    """A seed that can be recorded. None takes a fresh one, and leaves global state alone."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return whole_number("random_state", random_state, 0)


class ReversibleChain:
    """A reversible Markov chain of any order, on ``states``, with a step of ``lagtime`` frames.

    Get one from a fitted model, or from ``from_weights`` or ``from_circuits``. Its *contexts* are
    the shortest pasts that decide the next step: single states, where there is no memory.
    """

    def __init__(
        self, dynamics: Dynamics, log_flow: Floats, states: np.ndarray, lagtime: int = 1
    ) -> None:
        self._dynamics, self._graph, self._log_flow = dynamics, dynamics.graph, log_flow
        self.states, self.lagtime = states, lagtime

    @classmethod
    def from_weights(cls, weights: Any) -> "ReversibleChain":
        """The paper's reversible random walk, from weights of shape ``(n,) * (order + 1)``."""
        weights = np.asarray(weights, dtype=float)
        measure = table_measure(weights)
        graph = Layout(Memory(measure.alphabet, weights.ndim - 1), measure).graph()
        return cls(Dynamics(graph), np.log(graph.weigh(measure)), np.arange(len(weights)))

    @classmethod
    def from_circuits(
        cls, circuits: Iterable[Sequence[int]], weights: Iterable[float], order: int
    ) -> "ReversibleChain":
        """The circuit process on the states 0..n-1, with each circuit run in both directions.

        A circuit is one period, such as ``(0, 1, 2)`` for 0 1 2 0 1 2 and so on.
        """
        order = whole_number("order", order, 1)
        paths = [check_path("a circuit", circuit, 20_000) for circuit in circuits]
        amounts = [positive_number("a circuit's weight", weight) for weight in weights]
        if not paths or len(paths) != len(amounts):
            raise InputError("give at least one circuit, and one weight for each")
        n = max(map(max, paths)) + 1
        if n ** (order + 1) > 1e8:
            raise InputError(f"{n} states at order {order} make over 1e8 words; use fewer")
        table = np.zeros((n,) * (order + 1))
        for path, amount in zip(paths, amounts, strict=True):
            np.add.at(table, tuple(np.roll(path, -k) for k in range(order + 1)), amount)
        return cls.from_weights(table + table.T)

    @property
    def order(self) -> int:
        """Length of the longest context."""
        return self._graph.memory.order

    @property
    def contexts(self) -> list[tuple[Any, ...]]:
        """The rows of ``transition_matrix``, each as its states from oldest to newest."""
        decode = self._graph.alphabet.decode
        codes = self._graph.vertices[self._graph.is_context]
        return [tuple(self.states[list(decode(code))].tolist()) for code in codes]

    @property
    def transition_matrix(self) -> sparse.csr_matrix:
        """Sparse matrix of the transition probabilities between ``contexts``."""
        return self._dynamics.stepper.matrix(self._dynamics.probabilities(self._log_flow))

    @property
    def stationary_distribution(self) -> Floats:
        """Stationary probability of each of ``states``."""
        return self._dynamics.stationary(self._log_flow)

    def timescales(self, k: int | None = None) -> Floats:
        """The k slowest implied timescales, ``-lagtime / log|eigenvalue|``, in frames.

        By default, one fewer than there are states. NaN where the chain has no more.
        """
        k = max(len(self.states) - 1, 1) if k is None else whole_number("k", k, 1)
        return self.lagtime * self._dynamics.timescales(self._log_flow[None], k)[0]

    def probability(self, word: Sequence[Any]) -> float:
        """Stationary probability of seeing these states in consecutive steps."""
        alphabet, places = self._graph.alphabet, self._places(word)
        windows = [places[max(0, k - self.order) : k + 1] for k in range(len(places))]
        codes = np.array([alphabet.encode(window) for window in windows], dtype=np.int64)
        return float(self._dynamics.predict(self._log_flow, codes).prod())

    def simulate(
        self, n_steps: int, start: Sequence[Any] | None = None, random_state: Seed = None
    ) -> np.ndarray:
        """``n_steps`` states, a lag apart, that follow ``start`` or come from equilibrium.

        ``start`` is the past, oldest first, and must end in a context. It is not returned.
        """
        steps = np.array([whole_number("n_steps", n_steps, 1, 2 * 10**9)])
        graph, rng = self._graph, np.random.default_rng(seed_from(random_state))
        if start is None:
            p = self._dynamics.context_stationary(self._log_flow)
            code = rng.choice(graph.vertices[graph.is_context], 1, p=p)
        else:
            code = np.array([graph.alphabet.encode(self._places(start)[-self.order :])])
            if graph.context(code)[0] < 0:
                raise InputError(f"start must end in one of the chain's contexts, not {start!r}")
        tape = self._dynamics.simulate(self._log_flow, code, steps, self.order, rng)
        return self.states[tape[self.order : -1] - 1]

    def _places(self, labels: Any) -> list[int]:
        place = {label: k for k, label in enumerate(self.states.tolist())}
        labels = [labels] if np.isscalar(labels) else list(labels)
        for label in labels:
            if label not in place:
                raise InputError(f"{label!r} is not among the chain's states")
        return [place[label] for label in labels]

    def __repr__(self) -> str:
        return (
            f"<ReversibleChain of order {self.order} on {len(self.states)} states "
            f"({self._graph.is_context.sum()} contexts), lagtime {self.lagtime}>"
        )
