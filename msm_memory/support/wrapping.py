"""Paragraphs for a terminal."""

import textwrap

from msm_memory.support.errors import printable

WIDTH = 100
# Of a path in a sentence. A longer one would leave its line no room for what is said about it.
LONGEST_WORD = 44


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


def clip(text: str, most: int) -> str:
    """At most so many characters. Names and paths differ at their ends, so the middle gives way."""
    text = printable(text)
    if len(text) <= most:
        return text
    tail = (most - 3) // 2
    return f"{text[: most - 3 - tail]}...{text[-tail:]}"


def fit(text: str, lead: str = "", most_lines: int | None = None) -> list[str]:
    """Like ``wrap``, but no line is too wide, and what exceeds ``most_lines`` is cut off."""
    longest = min(LONGEST_WORD, WIDTH - len(lead))
    return textwrap.wrap(
        " ".join(clip(word, longest) for word in text.split(" ")),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
        max_lines=most_lines,
        placeholder=" ...",
    )
