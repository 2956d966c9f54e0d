"""Leaving out the start of each run, such as its equilibration."""

import math
import re
from dataclasses import dataclass

from msm_memory.counting.runs import Runs, accept_changes
from msm_memory.inputs.runs import ReadingLog
from msm_memory.support.errors import InputError, plural, some, whole_number
from msm_memory.support.units import Clock, picoseconds

# A time step is known to about this share, so a frame this near the time to skip is at it.
STEP_PRECISION = 1e-6


@dataclass(frozen=True)
class Skip:
    """How much to leave out: a number of the files' frames, or a time in picoseconds."""

    frames: int = 0
    time: float | None = None

    @classmethod
    def parse(cls, given: int | str) -> "Skip":
        if not isinstance(given, str):
            return cls(frames=whole_number("skip", given, 0))
        if re.fullmatch(r"\s*[-+]?\d+\s*", given):
            return cls.parse(int(given))
        if re.fullmatch(r"\s*0+\.?0*\s*\w?s\s*", given):
            return cls()
        return cls(time=picoseconds("skip, unless it is a whole number of frames,", given))

    def apply(self, runs: Runs, stride: int, log: ReadingLog) -> None:
        """Shorten ``runs``, which have had the stride, in place."""
        cut = self._strided_frames(runs.dt, stride)
        if cut == 0:
            return
        total, longest = sum(map(len, runs)), max(map(len, runs))
        start = plural(cut, "frame") + (" after the stride" if stride > 1 else "")
        start += "" if runs.dt is None else f" ({Clock(runs.dt).text(cut)})"
        if longest <= cut:
            raise InputError(
                f"--skip leaves out {start}, and the longest run has only {longest:,}; skip less, "
                "or give --join if the files are parts of one run",
            )
        if lost := [runs.sources[k] for k, run in enumerate(runs) if len(run) <= cut]:
            log.warn(
                some(lost, 3),
                "skipped_whole",
                f"--skip leaves nothing of {plural(len(lost), 'run')}.",
            )
        kept = [k for k, run in enumerate(runs) if len(run) > cut]
        sources = [runs.sources[k] for k in kept]
        origins = [origin and origin[cut:] for origin in (runs.origins[k] for k in kept)]
        runs[:] = [runs[k][cut:] for k in kept]
        accept_changes(runs)
        runs.sources, runs.origins, runs.skipped = sources, origins, cut
        log.decide(
            "",
            "skipped_start",
            f"Left out the first {start} of each run: {total - sum(map(len, runs)):,} of "
            f"{total:,} frames.",
        )

    def _strided_frames(self, dt: float | None, stride: int) -> int:
        if self.time is None:
            return math.ceil(self.frames / stride)
        if dt is None:
            raise InputError(
                "--skip is a time, but the time between frames is unknown; give --dt, or a "
                "number of frames",
            )
        return math.ceil(self.time / dt * (1 - STEP_PRECISION))
