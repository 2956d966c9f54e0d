"""A Bayesian test for memory in Markov state models of molecular dynamics.

The names in ``__all__`` are the public interface, with those of ``msm_memory.paper`` and
``msm_memory.plots``. Each is imported on first use, which keeps the command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from msm_memory.errors import DataWarning, InputError

if TYPE_CHECKING:
    from msm_memory.analysis.chain import ReversibleChain
    from msm_memory.analysis.estimators import BayesianMemoryMSM, LagScan, MemoryTest, check_msm
    from msm_memory.analysis.fitting import log_evidence
    from msm_memory.analysis.memory_test import MemoryTestResult
    from msm_memory.analysis.model import MemoryModel
    from msm_memory.analysis.priors import ConjugatePrior, UniformPrior
    from msm_memory.analysis.scan import LagScanResult
    from msm_memory.discretize.adapter import PerTrajectory
    from msm_memory.discretize.estimator import Discretizer
    from msm_memory.discretize.helix_coil import helix_coil_states
    from msm_memory.inputs.read import read_trajectories
    from msm_memory.output.storage import load

__version__ = "0.1.0"

__all__ = [
    "BayesianMemoryMSM",
    "ConjugatePrior",
    "DataWarning",
    "Discretizer",
    "InputError",
    "LagScan",
    "LagScanResult",
    "MemoryModel",
    "MemoryTest",
    "MemoryTestResult",
    "PerTrajectory",
    "ReversibleChain",
    "UniformPrior",
    "check_msm",
    "helix_coil_states",
    "load",
    "log_evidence",
    "read_trajectories",
]

_HOMES = {
    "BayesianMemoryMSM": "analysis.estimators",
    "ConjugatePrior": "analysis.priors",
    "Discretizer": "discretize.estimator",
    "LagScan": "analysis.estimators",
    "LagScanResult": "analysis.scan",
    "MemoryModel": "analysis.model",
    "MemoryTest": "analysis.estimators",
    "MemoryTestResult": "analysis.memory_test",
    "PerTrajectory": "discretize.adapter",
    "ReversibleChain": "analysis.chain",
    "UniformPrior": "analysis.priors",
    "check_msm": "analysis.estimators",
    "helix_coil_states": "discretize.helix_coil",
    "load": "output.storage",
    "log_evidence": "analysis.fitting",
    "read_trajectories": "inputs.read",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
