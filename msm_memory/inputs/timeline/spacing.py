"""The step of a clock and where it breaks, allowing for the precision of its times.

Times can be read in two ways: as exact, so that 0, 1, 1, 2 repeats a frame and 0, 1, 3 lacks one,
or as an even clock that was rounded. The second is taken only where the times bear it out.
"""

from dataclasses import dataclass

import numpy as np

from msm_memory.inputs.runs import TimeStep
from msm_memory.inputs.timeline.likeness import Compare, Likeness

JITTER = 0.05  # of a step; a repeat or a gap changes a step by a whole one
# Rounding touches steps all along a run, and restarts only a few.
FEWEST_ROUNDED, ROUNDED_SHARE = 4, 0.02


@dataclass(frozen=True, eq=False)
class Spacing:
    """A reading of a clock. The arrays have one value a frame."""

    step: float
    slack: np.ndarray  # by how much the step that leads to a frame may differ
    grain: np.ndarray  # the unit that the time was rounded to
    rounded: bool = False
    exact_fit: bool = True

    def odd(self, times: np.ndarray) -> np.ndarray:
        """For each step, whether it breaks the clock."""
        return np.asarray(np.abs(np.diff(times) - self.step) > self.slack[1:])


def plainly_even(times: np.ndarray) -> bool:
    """The usual case, found without the many arrays that locating breaks takes."""
    steps = np.diff(times)
    return bool(0 < steps.min() <= steps.max() <= (1 + JITTER) * steps.min())


def binary_grain(times: np.ndarray) -> np.ndarray:
    """The distance to the next number of the times' own type."""
    if times.dtype.kind != "f":
        return np.zeros(len(times))
    return np.asarray(np.spacing(np.abs(times)), dtype=float)


def read_spacing(stored: np.ndarray, resolution: float | np.ndarray, same: Compare) -> Spacing:
    """The reading of times that rise at least once."""
    times = stored.astype(float)
    steps = np.diff(times)
    step = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    binary = np.maximum(binary_grain(stored), single_grain(times, resolution))
    # Arithmetic rounds twice, which is allowed for as long as a repeat still shows.
    exact = Spacing(step, JITTER * step + np.minimum(2 * binary, 0.4 * step), binary)
    odd = exact.odd(times)
    if not odd.any():
        return exact
    grain = np.maximum(binary, resolution if np.any(resolution) else _decimal_grain(times))
    if np.ndim(resolution):
        grain[1:] = np.maximum(grain[1:], grain[:-1])
    best = exact
    # Changing the unit, as `gmx -tu ns` does, rounds a time in single precision once more, and
    # its grain before that was up to twice as coarse.
    for again in (np.minimum(binary, 0.2 * step), 2 * binary):
        rounded = _rounded(steps, step, grain, 1.001 * grain + again)
        best = _if_borne_out(rounded, exact, times, odd, same) or best
        blurred = binary.max() > (1 + JITTER) * best.step
        if not binary.any() or best.odd(times).sum() < (1 if blurred else FEWEST_ROUNDED):
            break
    return best


def _rounded(steps: np.ndarray, step: float, grain: np.ndarray, blur: np.ndarray) -> Spacing:
    for _ in range(2):  # the mean step, without the breaks that the last estimate shows
        usual = np.abs(steps - step) <= JITTER * step + blur[1:]
        step = float(steps[usual].mean()) if usual.any() else step
    return Spacing(step, JITTER * step + blur, grain, rounded=True)


def step_of(times: np.ndarray, grain: float) -> TimeStep:
    """The step of evenly spaced times, as the shortest decimal that their rounding allows."""
    step = (float(times[-1]) - float(times[0])) / (len(times) - 1)
    doubt = grain / (len(times) - 1) + 1e-6 * step
    shortest = next(x for n in range(1, 9) if abs((x := float(f"{step:.{n}g}")) - step) <= doubt)
    return TimeStep(shortest, doubt + abs(shortest - step))


def _decimal_grain(times: np.ndarray) -> float:
    """Binary files may hold times that were once printed. Whole numbers may be exact counts."""
    for places in range(7):
        if (np.abs(np.round(times, places) - times) <= 1e-13 * np.abs(times)).all():
            return 10.0**-places if places else 0.0
    return 0.0


def single_grain(times: np.ndarray, resolution: float | np.ndarray) -> np.ndarray | float:
    """GROMACS keeps times in single precision, however many digits are printed later."""
    if np.abs(times).max() > 1e30 or (times == np.round(times)).all():
        # Whole numbers show their grain only where single precision has none finer.
        scales = [1.0] if 2**24 < np.abs(times).max() < 1e30 else []
    else:
        scales = [1.0, 1e3, 1e6]  # they may have been converted from ps to ns or us since
    for scale in scales:
        single = (scale * times).astype(np.float32)
        if (
            np.abs(single / np.float64(scale) - times) <= 0.51 * resolution + 1e-12 * np.abs(times)
        ).all():
            return binary_grain(single) / scale
    return 0.0


def _if_borne_out(
    rounded: Spacing, exact: Spacing, times: np.ndarray, odd: np.ndarray, same: Compare
) -> Spacing | None:
    """The rounded reading, if the steps that only it explains look like rounding."""
    breaks = rounded.odd(times)
    explained = np.flatnonzero(odd & ~breaks)
    if len(explained) == 0 or rounded.step <= 0:
        return None
    steps, grain = np.diff(times), rounded.grain[1:]
    share = len(explained) / np.count_nonzero(grain >= np.median(grain[explained]))
    single = np.flatnonzero(np.r_[True, ~breaks | (steps != 0)])  # without the plain repeats
    rows = max(np.split(single, np.flatnonzero(breaks[single[1:] - 1]) + 1), key=len)
    even, coarsest = times[rows], float(rounded.grain[rows].max())
    if len(even) < 3 or even[-1] <= even[0]:
        return None
    step = step_of(even, coarsest)
    # Rounded times stay within half a grain of a line, and this line is as far off at its ends.
    line = np.linspace(even[0], even[-1], len(even))
    fits = np.abs(even - line).max() <= rounded.slack[rows].max()
    if (np.abs(steps[explained] - exact.step) < 0.75 * exact.step).all():
        # None of them looks like a repeat or a gap.
        return rounded if fits and (len(explained) > 2 or share > 0.1) else None
    repeats = explained[steps[explained] == 0]
    if len(repeats) and same(repeats, repeats + 1) is not Likeness.DIFFERENT:
        # Equal frames at equal times are repeats, unless finer times elsewhere set a shorter step.
        finer = (steps > 0) & (steps < 0.75 * np.median(grain[repeats]))
        if not finer.any():
            return None
    if share < ROUNDED_SHARE or (len(explained) < FEWEST_ROUNDED and coarsest < 1.5 * exact.step):
        return None
    if fits and (_is_round(step.size) or coarsest >= 1.9 * step.size):
        return rounded
    if coarsest >= 1.9 * step.size and share > 0.25:
        return Spacing(rounded.step, rounded.slack, rounded.grain, rounded=True, exact_fit=False)
    return None


def _is_round(step: float) -> bool:
    """People save every 0.4 or 1.25 ps; a frame lost in every ten makes a mean step of 1.111."""
    return any(np.isclose(float(f"{x:.2g}"), x, rtol=1e-9, atol=0) for x in (step, 2 * step))
