"""A paragraph on the method of a kinetics result, with its settings, to paste into a paper."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from msm_memory.analysis.kinetics.basin_notes import RECROSSINGS
from msm_memory.analysis.kinetics.estimators import N_SAMPLES
from msm_memory.analysis.kinetics.windows import JACKKNIFE_BLOCKS
from msm_memory.counting.labels import ORDER_NAMES
from msm_memory.counting.repeats import COUNTED_ONCE
from msm_memory.counting.runs import CHANGED, Runs
from msm_memory.report.representatives import is_molecular
from msm_memory.results.kinetics import KineticsResult
from msm_memory.support.constants import FEW_EVENTS, STATES_MADE
from msm_memory.support.errors import either, plural, some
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
VAMP = "H. Wu and F. Noé, J. Nonlinear Sci. 30 (2020) 23-66, doi:10.1007/s00332-019-09567-y."
TICA = (
    "G. Pérez-Hernández, F. Paul, T. Giorgino, G. De Fabritiis and F. Noé, J. Chem. Phys. 139 "
    "(2013) 015102, doi:10.1063/1.4811489."
)
TPT = (
    "P. Metzner, C. Schütte and E. Vanden-Eijnden, Multiscale Model. Simul. 7 (2009) 1192-1219, "
    "doi:10.1137/070699500."
)
CORE_SETS = (
    "C. Schütte, F. Noé, J. Lu, M. Sarich and E. Vanden-Eijnden, J. Chem. Phys. 134 (2011) 204105, "
    "doi:10.1063/1.3590108."
)
PRINZ = "J.-H. Prinz et al., J. Chem. Phys. 134 (2011) 174105, doi:10.1063/1.3565032."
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
    text += _preparation(result, dtrajs, cite)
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
    text += _basins(result, clock, cite)
    if asked:
        text.append(
            f"Rates between the source, {asked.source_name}, and the target, {asked.target_name}, "
            f"are those of transition path theory {cite(TPT)}: completed passages, over the time "
            "for which their origin was visited last."
        )
    if asked and len(asked.pathways) > 1:
        text.append(f"The net flux was decomposed into pathways with deeptime {cite(DEEPTIME)}.")
        text.append(
            "Their intervals are binomial, with the effective number of passages as trials."
        )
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


def _preparation(result: KineticsResult, dtrajs: Any, cite: Callable[[str], str]) -> list[str]:
    """What was left out of the files, and how the states were made."""
    stride, text = result.provenance.get("command", {}).get("stride", 1), []
    if stride > 1:
        text.append(f"We kept one frame in {stride:,}.")
    decisions = dtrajs.decisions if isinstance(dtrajs, Runs) else []
    for line in decisions:
        if dtrajs.codes.get(line) in ("skipped_start", CHANGED.code):
            text.append(line.replace("Left out", "We left out"))
    if any(note.code == COUNTED_ONCE.code for note in result.notes):
        text.append("Frames that several runs share were counted once.")
    for line in (line for line in decisions if dtrajs.codes.get(line) == STATES_MADE):
        for term, reference in (("TICA", TICA), ("VAMP-2 scores", VAMP)):
            line = line.replace(term, f"{term} {cite(reference)}", 1) if term in line else line
        text.append(line.replace("States: ", "The states were ", 1))
        if "clusters by" in line:
            text.append(f"Clustering used deeptime {version('deeptime')} {cite(DEEPTIME)}.")
    return text


def _basins(result: KineticsResult, clock: Clock, cite: Callable[[str], str]) -> list[str]:
    basins, lag = result.basins, clock.text(result.basins.wait)
    if not len(basins.timescales):
        return []
    if basins.given_names:
        text = [
            f"We defined {len(basins.names)} basins as core sets ({either(basins.names, 'and')}), "
            f"and counted each frame with the one visited last {cite(CORE_SETS)}. The rates among "
            f"them obey detailed balance, with the weights of the model at a lag of {lag}.",
            *(
                f"Crossings that were undone within {note.values['time']} did not count."
                for note in basins.notes
                if note.code == RECROSSINGS.code
            ),
        ]
    else:
        how = "as we chose" if result.settings.get("n_basins") else "as the timescales suggested"
        text = [
            f"The states were grouped into {len(basins.names)} basins, {how}. The rates among them "
            f"obey detailed balance, and come from the slowest processes at a lag of {lag}."
        ]
    if found := result.validation:
        text.append(
            f"We checked this rate matrix by a Chapman-Kolmogorov test {cite(PRINZ)} and by the "
            f'dwell times of the basins; the verdict was "{found.verdict}" ({found.reason}).'
        )
    return text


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
