"""A Bayesian test for memory in Markov state models of molecular dynamics.

The names in ``__all__`` are the public interface, with those of ``msm_memory.paper`` and
``msm_memory.plots``. Each is imported on first use, which keeps the command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from msm_memory.old_pickles import install as _install_old_modules
from msm_memory.support.errors import DataWarning, InputError
from msm_memory.support.version import __version__ as __version__

if TYPE_CHECKING:
    from msm_memory.engine.evidence.marginal import EvidenceEstimate
    from msm_memory.engine.sampling.posterior import SamplingRecord
    from msm_memory.estimators.bayesian_msm import BayesianMemoryMSM
    from msm_memory.estimators.deeptime_check import check_msm
    from msm_memory.estimators.memory_tests import LagScan, MemoryTest
    from msm_memory.estimators.refiner import StateRefiner
    from msm_memory.inputs.read import read_trajectories
    from msm_memory.inputs.runs import Runs
    from msm_memory.kinetics.long_lag import LongLagTimescales
    from msm_memory.kinetics.passages import PassageTime
    from msm_memory.kinetics.validation import ChapmanKolmogorov
    from msm_memory.models.chain import ReversibleChain
    from msm_memory.models.intervals import Interval
    from msm_memory.models.priors import ConjugatePrior, UniformPrior
    from msm_memory.report.folder import write_report
    from msm_memory.report.refinement_folder import write_refinement
    from msm_memory.results.loading import load
    from msm_memory.results.memory_test import MemoryTestResult
    from msm_memory.results.model import MemoryModel
    from msm_memory.results.refinement import HeldOutTimescales, RefinementResult
    from msm_memory.results.scan import LagScanResult
    from msm_memory.states.adapter import PerTrajectory
    from msm_memory.states.discretizer import Discretizer
    from msm_memory.states.helix_coil import helix_coil_states
    from msm_memory.verdict.localise import StateMemory
    from msm_memory.verdict.ratios import TimescaleRatios
    from msm_memory.verdict.rules import Verdict
    from msm_memory.verdict.whole_past import WholePast
    from msm_memory.workflows.lag_scan import scan
    from msm_memory.workflows.order_comparison import analyze
    from msm_memory.workflows.single_model import log_evidence

__all__ = [
    "BayesianMemoryMSM",
    "ChapmanKolmogorov",
    "ConjugatePrior",
    "DataWarning",
    "Discretizer",
    "EvidenceEstimate",
    "HeldOutTimescales",
    "InputError",
    "Interval",
    "LagScan",
    "LagScanResult",
    "LongLagTimescales",
    "MemoryModel",
    "MemoryTest",
    "MemoryTestResult",
    "PassageTime",
    "PerTrajectory",
    "RefinementResult",
    "ReversibleChain",
    "Runs",
    "SamplingRecord",
    "StateMemory",
    "StateRefiner",
    "TimescaleRatios",
    "UniformPrior",
    "Verdict",
    "WholePast",
    "analyze",
    "check_msm",
    "helix_coil_states",
    "load",
    "log_evidence",
    "read_trajectories",
    "scan",
    "write_refinement",
    "write_report",
]

_HOMES = {
    "BayesianMemoryMSM": "estimators.bayesian_msm",
    "ChapmanKolmogorov": "kinetics.validation",
    "ConjugatePrior": "models.priors",
    "Discretizer": "states.discretizer",
    "EvidenceEstimate": "engine.evidence.marginal",
    "HeldOutTimescales": "results.refinement",
    "Interval": "models.intervals",
    "LagScan": "estimators.memory_tests",
    "LagScanResult": "results.scan",
    "LongLagTimescales": "kinetics.long_lag",
    "MemoryModel": "results.model",
    "MemoryTest": "estimators.memory_tests",
    "MemoryTestResult": "results.memory_test",
    "PassageTime": "kinetics.passages",
    "PerTrajectory": "states.adapter",
    "RefinementResult": "results.refinement",
    "ReversibleChain": "models.chain",
    "Runs": "inputs.runs",
    "SamplingRecord": "engine.sampling.posterior",
    "StateMemory": "verdict.localise",
    "StateRefiner": "estimators.refiner",
    "TimescaleRatios": "verdict.ratios",
    "UniformPrior": "models.priors",
    "Verdict": "verdict.rules",
    "WholePast": "verdict.whole_past",
    "analyze": "workflows.order_comparison",
    "check_msm": "estimators.deeptime_check",
    "helix_coil_states": "states.helix_coil",
    "load": "results.loading",
    "log_evidence": "workflows.single_model",
    "read_trajectories": "inputs.read",
    "scan": "workflows.lag_scan",
    "write_refinement": "report.refinement_folder",
    "write_report": "report.folder",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_install_old_modules()
