"""A Bayesian test for memory in Markov state models of molecular dynamics.

The names in ``__all__`` are the public interface, with those of ``msm_memory.paper`` and
``msm_memory.plots``. Each is imported on first use, which keeps the command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from msm_memory.compat.pickles import install as _install_old_modules
from msm_memory.support.errors import DataWarning, InputError
from msm_memory.support.version import __version__ as __version__

if TYPE_CHECKING:
    from msm_memory.analysis.kinetics.basin_validation import Validation
    from msm_memory.analysis.kinetics.basins import Basins
    from msm_memory.analysis.kinetics.between import TransitionSummary
    from msm_memory.analysis.kinetics.binding import Binding
    from msm_memory.analysis.kinetics.comparison import Comparison
    from msm_memory.analysis.kinetics.estimates import LongLagEstimate
    from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
    from msm_memory.analysis.kinetics.passages import PassageTime
    from msm_memory.analysis.kinetics.pathways import Pathway
    from msm_memory.analysis.kinetics.validation import ChapmanKolmogorov
    from msm_memory.analysis.memory.localise import StateMemory
    from msm_memory.analysis.memory.ratios import TimescaleRatios
    from msm_memory.analysis.memory.rules import Verdict
    from msm_memory.analysis.memory.whole_past import WholePast
    from msm_memory.api.deeptime_check import check_msm
    from msm_memory.api.estimators import (
        BayesianMemoryMSM,
        LagScan,
        MemoryTest,
        StateRefiner,
    )
    from msm_memory.api.kinetics import estimate_kinetics
    from msm_memory.api.kinetics_estimator import LongLagKinetics
    from msm_memory.api.lag_scan import scan
    from msm_memory.api.order_comparison import analyze
    from msm_memory.api.single_model import log_evidence
    from msm_memory.api.system_comparison import compare_kinetics
    from msm_memory.counting.runs import Runs
    from msm_memory.inputs.ligand import Ligand
    from msm_memory.inputs.read import read_trajectories
    from msm_memory.inputs.states.adapter import PerTrajectory
    from msm_memory.inputs.states.discretizer import Discretizer
    from msm_memory.inputs.states.helix_coil import helix_coil_states
    from msm_memory.models.chain import ReversibleChain
    from msm_memory.models.engine.evidence.marginal import EvidenceEstimate
    from msm_memory.models.engine.sampling.posterior import SamplingRecord
    from msm_memory.models.intervals import Interval
    from msm_memory.models.priors import ConjugatePrior, UniformPrior
    from msm_memory.report.folder import write_refinement, write_report
    from msm_memory.results.kinetics import KineticsResult
    from msm_memory.results.loading import load
    from msm_memory.results.memory_test import MemoryTestResult
    from msm_memory.results.model import MemoryModel
    from msm_memory.results.refinement import HeldOutTimescales, RefinementResult
    from msm_memory.results.scan import LagScanResult

__all__ = [
    "Basins",
    "BayesianMemoryMSM",
    "Binding",
    "ChapmanKolmogorov",
    "Comparison",
    "ConjugatePrior",
    "DataWarning",
    "Discretizer",
    "EvidenceEstimate",
    "HeldOutTimescales",
    "InputError",
    "Interval",
    "KineticsResult",
    "LagScan",
    "LagScanResult",
    "Ligand",
    "LongLagEstimate",
    "LongLagKinetics",
    "LongLagTimescales",
    "MemoryModel",
    "MemoryTest",
    "MemoryTestResult",
    "PassageTime",
    "Pathway",
    "PerTrajectory",
    "RefinementResult",
    "ReversibleChain",
    "Runs",
    "SamplingRecord",
    "StateMemory",
    "StateRefiner",
    "TimescaleRatios",
    "TransitionSummary",
    "UniformPrior",
    "Validation",
    "Verdict",
    "WholePast",
    "analyze",
    "check_msm",
    "compare_kinetics",
    "estimate_kinetics",
    "helix_coil_states",
    "load",
    "log_evidence",
    "read_trajectories",
    "scan",
    "write_refinement",
    "write_report",
]

_HOMES = {
    "Basins": "analysis.kinetics.basins",
    "BayesianMemoryMSM": "api.estimators",
    "Binding": "analysis.kinetics.binding",
    "ChapmanKolmogorov": "analysis.kinetics.validation",
    "Comparison": "analysis.kinetics.comparison",
    "ConjugatePrior": "models.priors",
    "Discretizer": "inputs.states.discretizer",
    "EvidenceEstimate": "models.engine.evidence.marginal",
    "HeldOutTimescales": "results.refinement",
    "Interval": "models.intervals",
    "KineticsResult": "results.kinetics",
    "LagScan": "api.estimators",
    "LagScanResult": "results.scan",
    "Ligand": "inputs.ligand",
    "LongLagEstimate": "analysis.kinetics.estimates",
    "LongLagKinetics": "api.kinetics_estimator",
    "LongLagTimescales": "analysis.kinetics.long_lag",
    "MemoryModel": "results.model",
    "MemoryTest": "api.estimators",
    "MemoryTestResult": "results.memory_test",
    "PassageTime": "analysis.kinetics.passages",
    "Pathway": "analysis.kinetics.pathways",
    "PerTrajectory": "inputs.states.adapter",
    "RefinementResult": "results.refinement",
    "ReversibleChain": "models.chain",
    "Runs": "counting.runs",
    "SamplingRecord": "models.engine.sampling.posterior",
    "StateMemory": "analysis.memory.localise",
    "StateRefiner": "api.estimators",
    "TimescaleRatios": "analysis.memory.ratios",
    "TransitionSummary": "analysis.kinetics.between",
    "UniformPrior": "models.priors",
    "Validation": "analysis.kinetics.basin_validation",
    "Verdict": "analysis.memory.rules",
    "WholePast": "analysis.memory.whole_past",
    "analyze": "api.order_comparison",
    "check_msm": "api.deeptime_check",
    "compare_kinetics": "api.system_comparison",
    "estimate_kinetics": "api.kinetics",
    "helix_coil_states": "inputs.states.helix_coil",
    "load": "results.loading",
    "log_evidence": "api.single_model",
    "read_trajectories": "inputs.read",
    "scan": "api.lag_scan",
    "write_refinement": "report.folder",
    "write_report": "report.folder",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_install_old_modules()
