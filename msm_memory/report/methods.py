"""A paragraph on the method of a kinetics result, with its settings, to paste into a paper."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from msm_memory.analysis.kinetics.estimators import N_SAMPLES
from msm_memory.analysis.kinetics.windows import JACKKNIFE_BLOCKS
from msm_memory.counting.labels import ORDER_NAMES
from msm_memory.counting.runs import STATES_MADE, Runs
from msm_memory.report.representatives import is_molecular
from msm_memory.results.kinetics import KineticsResult
from msm_memory.support.constants import FEW_EVENTS
from msm_memory.support.errors import plural, some
from msm_memory.support.units import Clock

BACALLADO = (
    'S. Bacallado, "Bayesian analysis of variable-order, reversible Markov chains", '
    "Annals of Statistics 39 (2011) 838-864, doi:10.1214/10-AOS857."
)
NUSKE = (
    "F. Nüske, H. Wu, J.-H. Prinz, C. Wehmeyer, C. Clementi and F. Noé, "
    "J. Chem. Phys. 146 (2017) 094104."
)
DEEPTIME = (
    "M. Hoffmann et al., Mach. Learn.: Sci. Technol. 3 (2022) 015009, doi:10.1088/2632-2153/ac3de0."
)
MDTRAJ = "R. T. McGibbon et al., Biophys. J. 109 (2015) 1528-1532, doi:10.1016/j.bpj.2015.08.015."


def kinetics_method(result: KineticsResult, dtrajs: Any, features: Any) -> list[str]:
    """The paragraph, and then each reference that it cites."""
    cited: list[str] = []

    def cite(reference: str) -> str:
        cited.extend([reference] * (reference not in cited))
        return f"[{cited.index(reference) + 1}]"

    clock, source, asked = Clock(result.dt), result.provenance, result.transition
    spacing = f", {clock.text(1)} apart" if result.dt else ""
    text = [
        f"We analysed {plural(source['n_runs'], 'run')} ({source['n_frames']:,} frames{spacing}) "
        f"on {plural(len(result.states), 'state')} with msm_memory {source['version']}, a package "
        f"that builds on the analysis of reversible chains with memory {cite(BACALLADO)}."
    ]
    if is_molecular(features):
        names = f"{plural(len(features.names), 'feature')} ({some(features.names, 4)})"
        text.append(f"We computed {names} with MDTraj {version('mdtraj')} {cite(MDTRAJ)}.")
    if isinstance(dtrajs, Runs):
        made = [line for line in dtrajs.decisions if dtrajs.codes.get(line) == STATES_MADE]
        text += made
        if made and result.states.dtype.kind == "i":  # helix and coil give letters
            text.append(f"Clustering used deeptime {version('deeptime')} {cite(DEEPTIME)}.")
    text.append(
        "The runs were taken as unbiased samples of one reversible system, and the states were "
        "not assumed to be Markovian."
    )
    text += _estimator(result, clock, cite)
    if test := result.memory:
        gains = {name: x - test.log_evidence["first"] for name, x in test.log_evidence.items()}
        text.append(
            f"At a lag of {clock.text(test.lagtime)}, the log evidences of variable and of second "
            f"order exceeded that of first order by {gains['variable']:z,.0f} and "
            f'{gains["second"]:z,.0f}, and the verdict of the test for memory was "{test.verdict}".'
        )
    if n := len(result.basins.timescales):
        how = "as we chose" if result.settings.get("n_basins") else "as many as the data supported"
        text.append(
            f"The states were grouped into {n + 1} basins, {how}. The rates among them obey "
            f"detailed balance, and come from the slowest processes at a lag of "
            f"{clock.text(result.basins.wait)}."
        )
    if asked:
        text.append(
            f"Rates between the source ({asked.source_name}) and the target ({asked.target_name}) "
            "are those of transition path theory: completed passages, over the time for which "
            "their origin was visited last."
        )
    if asked and len(asked.pathways) > 1:
        text.append(f"The net flux was decomposed into pathways with deeptime {cite(DEEPTIME)}.")
    if asked and asked.binding:
        text.append(asked.binding.convention())
    if result.comparison:
        text.append(
            "The second system was analysed alike, and compared on the basins of the first; the "
            "intervals of the two were combined in quadrature."
        )
    kelvin = f"for {result.temperature:g} K" if result.temperature else "in units of kT"
    text.append(f"Free energies are given {kelvin}.")
    return [" ".join(text), *(f"[{k}] {reference}" for k, reference in enumerate(cited, 1))]


def _estimator(result: KineticsResult, clock: Clock, cite: Callable[[str], str]) -> list[str]:
    """How the numbers and their intervals were made."""
    method, lag = result.method, clock.text(result.wait)
    if method and method.order:
        return [
            f"States that the data did not tell apart were merged, which left {method.n_cells}. On "
            f"those we fitted a reversible Bayesian chain of {ORDER_NAMES[method.order - 1]} order "
            f"{cite(BACALLADO)} at a lag of {lag}, which was chosen from the slowest timescale at "
            "a series of lags. Visits to a set were taken frame by frame.",
            f"Intervals are the central 95% of {N_SAMPLES} approximate posterior samples, each the "
            "likeliest chain for randomly perturbed counts, and were stretched by the change with "
            "the lag.",
        ]
    few = (
        f"Where a value rests on under {FEW_EVENTS} events, they also span the posterior of a "
        "first-order model with Dirichlet rows."
    )
    return [
        f"Frames were reweighted to equilibrium so that, after a wait of {lag}, the slow processes "
        "no longer drift. Timescales come from the ratio of correlations at two times, in which "
        f"the amplitudes of the slow processes cancel, as in observable operator models "
        f"{cite(NUSKE)}.",
        f"Intervals are 95% jackknife intervals over {JACKKNIFE_BLOCKS} blocks, stretched by the "
        "change since half the wait.",
        *[few] * (method is None),  # as in release 0.3.0, which made such a result
    ]
