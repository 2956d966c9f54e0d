"""The rows of calibration.py that miss a target, each with its cause."""

KNOWN_MISSES: dict[str, str] = {}
