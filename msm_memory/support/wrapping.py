"""Paragraphs for a terminal."""

import textwrap

from msm_memory.support.errors import printable

WIDTH = 100


def wrap(text: str, lead: str = "") -> str:
    """Lines that begin with ``lead``, and go on under its end."""
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )
