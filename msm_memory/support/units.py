"""Times with units. Inside the package, a time is in frames or in picoseconds."""

import math
import re
from dataclasses import dataclass
from numbers import Real

from msm_memory.support.errors import InputError, plural, positive_number

UNITS = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "us": 1e6, "\N{MICRO SIGN}s": 1e6, "ms": 1e9}
UNITS["\N{GREEK SMALL LETTER MU}s"] = 1e6
GAS_CONSTANT = 8.314462618e-3  # kJ / (mol K)
SHOWN_UNITS = ("ms", "\N{MICRO SIGN}s", "ns", "ps")
_TIME = re.compile(rf"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*({'|'.join(UNITS)})\s*", re.IGNORECASE)


def picoseconds(name: str, value: float | str | None) -> float | None:
    """A time such as "2ps" or "0.5 ns". A number is taken as picoseconds already."""
    if value is None:
        return None
    if isinstance(value, Real):
        return positive_number(name, value)
    match = _TIME.fullmatch(str(value))
    if match is None or match[1].count(".") > 1 or not any(c.isdigit() for c in match[1]):
        raise InputError(f"{name} must be a time with a unit, such as 2ps or 0.5ns, not {value!r}")
    return positive_number(name, float(match[1]) * UNITS[match[2].lower()])


def lag_in_frames(name: str, text: str, dt: float | None) -> int:
    """A lag given as a number of frames, or as a time that is a multiple of ``dt``."""
    if re.fullmatch(r"\s*[-+]?[\d.]+\s*", text):
        if not re.fullmatch(r"\s*\+?0*[1-9]\d*(\.0*)?\s*", text):
            raise InputError(f"{name} must be a whole number of frames from 1 up, not {text}")
        return int(text.split(".")[0])
    time = picoseconds(name, text)
    if dt is None or time is None:
        raise InputError(
            f"{name} {text} is a time, but the time between frames is unknown; "
            "give --dt, or the lag in frames"
        )
    frames = round(time / dt)
    if frames < 1 or abs(frames * dt - time) > 1e-4 * time:
        raise InputError(
            f"{name} {text} is no multiple of the {dt:g} ps between frames; "
            f"try {max(frames, 1) * dt:g}ps"
        )
    return frames


@dataclass(frozen=True)
class Clock:
    """Reports frames as times if ``dt``, the picoseconds a frame, is known.

    Files use ``unit`` and ``scale``. Text and figures give measured times in the ``shown`` unit,
    or else in one that suits each time.
    """

    dt: float | None
    shown: str | None = None

    @property
    def unit(self) -> str:
        return "frames" if self.dt is None else "ps"

    @property
    def scale(self) -> float:
        return self.dt or 1.0

    def fitted_to(self, frames: float) -> tuple[str, float]:
        """The unit in which this time is between 1 and 1,000, and how many of it a frame takes."""
        if self.dt is None:
            return "frames", 1.0
        if self.shown:
            return self.shown, self.dt / UNITS[self.shown]
        time = frames * self.dt if 0 < frames < math.inf else self.dt
        # 0.5 ps reads better than 500 fs, and 999.7 ps is printed as 1.00 ns.
        name = next(
            (n for n in SHOWN_UNITS if time >= 0.9995 * UNITS[n]), "ps" if time >= 0.1 else "fs"
        )
        return name, self.dt / UNITS[name]

    def for_rates(self, rate: float) -> tuple[str, float]:
        """The unit of time that brings a rate per frame, or 1 / ``shown``, to from 1 to 1,000."""
        if self.shown and self.dt:
            return Clock(self.dt).fitted_to(1000 * UNITS[self.shown] / self.dt)
        return self.fitted_to(999 / rate)

    def text(self, frames: int) -> str:
        """An exact time, such as a lag."""
        if self.dt is None:
            return plural(int(frames), "frame")
        unit, scale = Clock(self.dt).fitted_to(frames)
        return f"{frames * scale:,.10g} {unit}"

    def in_file_unit(self, frames: int) -> str:
        return self.text(frames) if self.dt is None else f"{frames * self.dt:,.10g} ps"

    def time(self, frames: float) -> str:
        """A measured time, to three digits."""
        unit, scale = self.fitted_to(frames)
        if frames * scale == round(min(frames * scale, 1e15)) < 1000:
            return self.text(int(frames)) if self.dt is None else f"{frames * scale:.0f} {unit}"
        return f"{number(frames * scale)} {unit}"

    def interval(self, frames: float, low: float, high: float) -> str:
        """As "1.25 ns (1.10 to 1.42)", all in the unit of the first."""
        unit, scale = self.fitted_to(frames if frames < math.inf else low)
        # An end that is far from the middle reads better in a unit of its own. Then both get one.
        widest = 10_000_000 if self.shown else 10_000
        is_wide = self.dt and (widest <= high * scale < math.inf or 0 < low * scale < 10 / widest)
        ends = [Clock(self.dt).time(x) if is_wide else number(x * scale) for x in (low, high)]
        return f"{number(frames * scale)} {unit} ({ends[0]} to {ends[1]})"


def thermal_energy(temperature: float | None) -> tuple[str, float]:
    """The unit of free energies in text, and how many of it kT is. No temperature is guessed."""
    return (" kT", 1.0) if temperature is None else (" kJ/mol", GAS_CONSTANT * temperature)


def number(value: float) -> str:
    """Three significant digits, or all the whole ones."""
    if math.isnan(value):
        return "-"
    if 1e-9 <= abs(value) < 1e-4:
        return f"{value:.{2 - math.floor(math.log10(abs(value)))}f}"
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e12 else f"{value:#.3g}".removesuffix(".")
