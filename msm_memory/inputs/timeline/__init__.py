"""Making runs evenly spaced in time: joining parts, dropping repeats, splitting and striding."""

from msm_memory.inputs.timeline.evening import carry_forward, even_runs

__all__ = ["carry_forward", "even_runs"]
