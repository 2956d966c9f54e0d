"""The constants of one ligand that binds to one receptor."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msm_memory.analysis.kinetics.estimates import Bounds, LongLagEstimate
from msm_memory.analysis.kinetics.pairs import Pair, population
from msm_memory.analysis.kinetics.quotients import bound_text, value_or_bound
from msm_memory.inputs.ligand import APART, Ligand
from msm_memory.support.arrays import Bools
from msm_memory.support.constants import TOLERANCE
from msm_memory.support.errors import InputError
from msm_memory.support.exports import public
from msm_memory.support.notes import Note
from msm_memory.support.units import Clock
from msm_memory.support.wrapping import wrap

PICOSECONDS_A_SECOND = 1e12
ENDS = "estimate", "low", "high"
# In mol/L, of one molecule in a cubic nanometre: 1e24 / Avogadro's number.
ONE_PER_NM3 = 1.66053907
# A warning is given if the time outside a set could change K_d by this factor, or 0.2 kT.
NOTABLE_EXCESS = 1.25

NO_BINDING = Note("no_binding", "There are no constants of binding, as {reason}.")
NO_CONCENTRATION = Note(
    "no_binding",
    "For constants of binding, give --concentration: the files do not show exactly one ligand in "
    "a box of known volume.",
)
UNCHECKED = Note(
    "unchecked_binding", "The atoms could not confirm which set is the bound one, as {reason}."
)
OUTSIDE_THE_SOLVENT = Note(
    "outside_the_unbound_set",
    "After leaving the unbound set, the ligand spends much time in neither set. K_d and k_on leave "
    "that out, which is right for a second site. If it is solvent, K_d is {factor:.2g} times too "
    "small and k_on as much too large; add it to the unbound set.",
    "Much time is in neither set. If that is solvent, K_d is {factor:.2g} times too small.",
)
OUTSIDE_THE_SITE = Note(
    "outside_the_bound_set",
    "After leaving the bound set, the ligand spends much time in neither set, which k_off counts "
    "as bound and K_d does not. If that is the same site, K_d is {factor:.2g} times too large; add "
    "it to the bound set.",
    "Much time is in neither set. If that is the site, K_d is {factor:.2g} times too large.",
)


@public
@dataclass(frozen=True, eq=False, repr=False)
class Binding:
    """The constants of binding, for a standard state of 1 mol/L. Rates are per frame.

    Time outside the two sets, as in a second site, counts neither as bound nor as unbound.

    Attributes
    ----------
    bound_name, unbound_name : str
        Which set is which.
    concentration : float
        Of the ligand in the simulation, in mol/L.
    k_on : LongLagEstimate
        The passages to the bound set, over the time in the unbound one and the concentration
        there, in L/mol per frame.
    k_off : LongLagEstimate
        The rate from bound to unbound.
    dissociation_constant : LongLagEstimate
        K_d = (c / f) P(unbound) / P(bound), in mol/L, from the free-energy difference of the sets.
        It equals k_off / k_on if the bound set holds the whole site.
    standard_free_energy : LongLagEstimate
        log(K_d / (1 mol/L)), in kT. It is negative if binding is favourable.
    coverage : float or None
        f, the share of the box that the unbound set covers, so that c / f is the concentration in
        it. It is measured for a ``Ligand``, and is otherwise 1. None if release 0.3.0 made this,
        whose K_d is k_off / k_on with all time counted.

    Examples
    --------
    >>> import numpy as np
    >>> from msm_memory import estimate_kinetics
    >>> is_bound = np.cumsum(np.random.default_rng(0).random(100_000) < 0.01) % 2
    >>> binding = estimate_kinetics(is_bound).between(0, 1, concentration=0.005).binding
    >>> binding.dissociation_constant.low < 0.005 < binding.dissociation_constant.high
    True
    """

    bound_name: str
    unbound_name: str
    concentration: float
    k_on: LongLagEstimate
    k_off: LongLagEstimate
    dissociation_constant: LongLagEstimate
    standard_free_energy: LongLagEstimate
    coverage: float | None = None

    def facts(self, mark: str) -> list[tuple[str, str]]:
        """For the package's own use: each constant in the units that papers print.

        ``mark`` follows those that have not converged.
        """
        clock = Clock(self.k_on.dt)
        constant, energy = self.dissociation_constant, self.standard_free_energy
        unit, scale = ("s", PICOSECONDS_A_SECOND / clock.dt) if clock.dt else ("frame", 1.0)
        rows = [
            ("k_on", self.k_on, _scientific(self.k_on, scale, f"/M/{unit}")),
            ("k_off", self.k_off, _scientific(self.k_off, scale, f"/{unit}")),
            ("K_d", constant, _scientific(constant, 1.0, "M")),
            ("standard ΔG", energy, value_or_bound(energy)),
        ]
        return [(name, text if found.converged else text + mark) for name, found, text in rows]

    def convention(self) -> str:
        """For the package's own use: what the constants mean."""
        at, energy = f"at c = {self.concentration:.3g} M", "standard ΔG = kT ln(K_d / 1 M)"
        if self.coverage is None:
            return (
                f"k_on = rate / c {at}, K_d = k_off / k_on, and {energy}. None is corrected for "
                "the finite box."
            )
        if self.coverage == 1:
            return (
                f"K_d = c P(unbound) / P(bound) {at}, and {energy}. k_on counts only the time in "
                "the unbound set. None is corrected for the finite box."
            )
        return (
            f"K_d = (c / f) P(unbound) / P(bound) {at}, where the unbound set covers f = "
            f"{self.coverage:.2g} of the box, and {energy}. k_on counts only the time in that set."
        )

    def __repr__(self) -> str:
        facts = [("Bound set", self.bound_name), *self.facts("; not converged")]
        return "\n".join(map(wrap, [*map(": ".join, facts), self.convention()]))


def _scientific(found: LongLagEstimate, scale: float, unit: str) -> str:
    estimate, low, high = (f"{scale * x:.2e}" for x in (found.estimate, found.low, found.high))
    bound = bound_text(found, lambda x: f"{scale * x:.2e} {unit}")
    return bound or f"{estimate} {unit} ({low} to {high})"


class Conditions(NamedTuple):
    """What the constants need beside the kinetics. ``coverage`` is None if it was not measured."""

    concentration: float
    is_target_bound: bool
    coverage: float | None = None


def conditions_of(
    ligand: Ligand, pair: Pair, has_state: Bools, is_target_bound: bool
) -> tuple[Conditions | None, list[Note]]:
    """From the atoms of the two sets, or None with the reason. ``has_state`` is of all frames."""
    source, target, weights = np.zeros((3, len(has_state)))
    source[has_state], target[has_state] = pair.source.mask, pair.target.mask
    weights[has_state] = pair.dynamics.frame_weights()
    try:
        found = ligand.place(source > 0, target > 0, weights)
    except InputError as error:
        if ligand.concentration is None:
            return None, [NO_BINDING.of(reason=str(error))]
        return Conditions(ligand.concentration, is_target_bound), [UNCHECKED.of(reason=str(error))]
    if not min(found.gaps) < APART < max(found.gaps):
        reason = (
            f"neither set is {'unbound' if max(found.gaps) <= APART else 'bound'}. The ligand is "
            f"typically {found.gaps[0]:.2g} nm from the receptor in one, and {found.gaps[1]:.2g} "
            f"nm in the other, where over {APART} nm counts as solvent"
        )
        return None, [NO_BINDING.of(reason=reason)]
    concentration = ligand.concentration or (found.volume and ONE_PER_NM3 / found.volume)
    if not concentration:
        return None, [NO_CONCENTRATION]
    unbound = int(np.argmax(found.gaps))
    coverage = found.coverage and found.coverage[unbound]
    if coverage and abs(np.log(coverage)) < TOLERANCE:  # no more than the error of its measurement
        coverage = 1.0
    return Conditions(concentration, unbound == 0, coverage or None), []


def find_binding(
    on: Pair, off: Pair, conditions: Conditions, bound_last: float
) -> tuple[Binding, list[Note]]:
    """``on`` leads to the bound set, and ``off`` back.

    ``bound_last`` is the share of the time for which the bound set was visited last. A rate counts
    all the time since its source was visited, which for k_on would include that in other sites.
    """
    local = conditions.concentration / (conditions.coverage or 1)
    inside = [population(on.dynamics, on.basins, end).estimate for end in (on.source, on.target)]
    # For each set, the time for which it was visited last, over the time in it.
    excess = [
        max(float(last / own), 1.0) if own > 0 and np.isfinite(last) else 1.0
        for last, own in zip((1 - bound_last, bound_last), inside, strict=True)
    ]
    rate, k_off = on.rate(), replace(off.rate(), name="Rate of unbinding")
    per_molar = {end: getattr(rate, end) * excess[0] / local for end in ENDS}
    k_on = replace(rate, **per_molar, name="Rate of binding at 1 mol/L")
    energy = on.log_ratio_if_linked()
    energy = Bounds._make([*(x + np.log(local) for x in energy[:3]), *energy[3:]])
    constant = Bounds._make([*np.exp(energy[:3]), *energy[3:]])
    binding = Binding(
        on.target.name,
        on.source.name,
        conditions.concentration,
        k_on,
        k_off,
        on.described(constant, "K_d in mol/L"),
        on.described(energy, "Standard ΔG of binding", "kT"),
        conditions.coverage or 1.0,
    )
    notes = [OUTSIDE_THE_SITE.of(factor=excess[1])] * (excess[1] > NOTABLE_EXCESS)
    if excess[0] > NOTABLE_EXCESS and conditions.coverage is None:
        notes.append(OUTSIDE_THE_SOLVENT.of(factor=excess[0]))
    return binding, notes
