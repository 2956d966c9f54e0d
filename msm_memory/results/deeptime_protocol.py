"""What deeptime asks of a ``BayesianModel``. Inheriting would slow every start by seconds."""

import copy
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from msm_memory.counting.labels import membership
from msm_memory.models.chain import ReversibleChain
from msm_memory.models.ensemble import Ensemble
from msm_memory.support.arrays import Floats
from msm_memory.support.errors import InputError

# deeptime's statistics need all the draws in one dense array, and copy it. This is 800 MB.
MOST_DENSE_ENTRIES = 10**8


def join_deeptime() -> None:
    """If deeptime has been imported, make it treat our models as Bayesian ones."""
    if bayesian_model := getattr(sys.modules.get("deeptime.base"), "BayesianModel", None):
        bayesian_model.register(DeeptimeProtocol)


class DeeptimeProtocol:
    """The methods of deeptime's ``BayesianModel``, for a class that adds ``timescales``."""

    states: np.ndarray
    ensemble: Ensemble

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """``isinstance`` reads this first, so deeptime may be imported after the model is made."""
        join_deeptime()
        return type(self)

    @property
    def prior(self) -> ReversibleChain:
        """deeptime's name for the point estimate."""
        return self.ensemble.point_estimate

    def __iter__(self) -> Iterator[ReversibleChain]:
        """The posterior draws, one at a time."""
        return self.ensemble.chains()

    def copy(self) -> Self:
        """A copy that shares nothing with this model.

        Returns
        -------
        MemoryModel
        """
        return copy.deepcopy(self)

    def get_params(self, deep: bool = False) -> dict[str, Any]:
        """The constructor's arguments, as in deeptime. The estimator's are in ``settings``.

        Parameters
        ----------
        deep : bool, default False
            Passed to deeptime.

        Returns
        -------
        dict
        """
        from deeptime.base import Model

        return Model.get_params(self, deep)

    def set_params(self, **params: Any) -> Self:
        """Set attributes that ``get_params`` names, as in deeptime. Nothing is fitted again.

        Parameters
        ----------
        **params
            The new values.

        Returns
        -------
        MemoryModel
            Itself.
        """
        from deeptime.base import Model

        return Model.set_params(self, **params)

    def evaluate_samples(
        self, quantity: str, delimiter: str = "/", *args: Any, **kwargs: Any
    ) -> Any:
        """An attribute or method of each posterior draw.

        Parameters
        ----------
        quantity : str
            A name in ``ReversibleChain``. A first-order model also takes those of deeptime's
            ``MarkovStateModel``, such as "mfpt", which number the states by their places.
        delimiter : str, default "/"
            Separates the names in a chain of them, as in "transition_matrix/shape".
        *args, **kwargs
            Passed to the method.

        Returns
        -------
        ndarray or list
            One entry for each draw: an array of numbers where possible, and otherwise a list.

        Examples
        --------
        >>> from msm_memory import BayesianMemoryMSM
        >>> from msm_memory.paper import alanine_trajectory
        >>> model = BayesianMemoryMSM(n_samples=20).fit_fetch(alanine_trajectory())
        >>> model.evaluate_samples("mean_first_passage_time", source=0, target=1).shape
        (20,)
        """
        from deeptime.util.stats import evaluate_samples

        draws = self._draws_with(quantity.split(delimiter)[0])
        return evaluate_samples(draws, quantity, delimiter, *args, **kwargs)

    def gather_stats(
        self,
        quantity: str,
        store_samples: bool = False,
        delimiter: str = "/",
        confidence: float = 0.95,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        """deeptime's statistics of an attribute or method of the posterior draws.

        Parameters
        ----------
        quantity : str
            As in ``evaluate_samples``. Sparse matrices are made dense.
        store_samples : bool, default False
            Whether the result keeps the value of each draw.
        delimiter : str, default "/"
            Separates the names in a chain of them.
        confidence : float, default 0.95
            The share of the draws in the interval, which is not equal-tailed.
        *args, **kwargs
            Passed to the method.

        Returns
        -------
        deeptime.util.QuantityStatistics
            With ``mean``, ``std``, and the interval's ends ``L`` and ``R``.

        Examples
        --------
        >>> from msm_memory import BayesianMemoryMSM
        >>> from msm_memory.paper import alanine_trajectory
        >>> model = BayesianMemoryMSM(n_samples=20).fit_fetch(alanine_trajectory())
        >>> model.gather_stats("stationary_distribution").mean.shape
        (5,)
        """
        from deeptime.util import QuantityStatistics

        self.ensemble.require_draws()
        values = self.evaluate_samples(quantity, delimiter, *args, **kwargs)
        if sparse.issparse(values[0]):
            rows, columns = values[0].shape
            if len(values) * rows * columns > MOST_DENSE_ENTRIES:
                raise InputError(
                    f"{len(values):,} matrices of {rows:,} by {columns:,} are too large to make "
                    "dense; evaluate_samples gives them in sparse form"
                )
            values = [matrix.toarray() for matrix in values]
        return QuantityStatistics(values, quantity, confidence, store_samples)

    def ck_observable(self, sets: Sequence[Any] | None = None) -> Callable[..., Floats]:
        """The observable for deeptime's ``ck_test``: probabilities between sets of states.

        Parameters
        ----------
        sets : sequence or None, default None
            States or lists of states. None takes each state alone.

        Returns
        -------
        callable
            Of a model and a number of lags, giving an array of shape (sets, sets).
        """
        sets = self.states.tolist() if sets is None else sets

        def observable(model: Any, mlag: float = 1) -> Floats:
            if model is None or mlag == 0:
                return np.eye(len(sets))
            if abs(mlag - round(mlag)) > 1e-9:
                raise InputError("each model's lagtime must be a multiple of the tested model's")
            chain = getattr(model, "point_estimate", model)
            member = membership(sets, chain.states)
            ends = member[chain.on_contexts.last_states]
            starts = np.array([chain.on_contexts.equilibrium_in(column > 0) for column in ends.T])
            return np.asarray(starts @ chain.on_contexts.expectations(member, [round(mlag)])[0])

        return observable

    def _draws_with(self, name: str) -> Iterator[Any]:
        """Each draw as our chain if that has the attribute, and otherwise as deeptime's."""
        from deeptime.markov.msm import MarkovStateModel

        for chain in self:
            if name in dir(chain) or not hasattr(MarkovStateModel, name):
                yield chain
            elif chain.order == 1:
                yield chain.to_deeptime()[0]
            else:
                raise InputError(
                    f"deeptime's {name} would take this model's contexts for states; ask for an "
                    "attribute of ReversibleChain, or call to_deeptime on each of the samples"
                )
