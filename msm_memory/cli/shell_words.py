"""A command as lines that a POSIX shell takes when they are pasted."""

import glob
import os
import re
import shlex
from collections.abc import Sequence
from itertools import takewhile

from msm_memory.support.wrapping import WIDTH

INDENT = "  "


def quoted(text: str) -> str:
    """Control characters, which a terminal would obey, are written as the shell's escapes."""
    if text.isprintable():
        return shlex.quote(text)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(text)) + "'"


def file_words(names: Sequence[str], in_order: bool) -> list[str]:
    """One pattern if it matches just these files, and else each name.

    A shell sorts the matches, so with ``in_order`` the files must be sorted already.
    """
    names = [f"./{name}" if name.startswith("-") else name for name in names]
    paths = [name.split("/") for name in names]
    if len(names) > 1 and len({len(path) for path in paths}) == 1:
        pieces = _pattern_pieces(paths)
        matches = sorted(glob.glob("*".join(map(glob.escape, pieces))))
        if matches == (names if in_order else sorted(names)):
            return ["*".join(piece and quoted(piece) for piece in pieces)]
    return list(map(quoted, names))


def _pattern_pieces(paths: list[list[str]]) -> list[str]:
    """What the paths share, in the pieces between which they differ."""
    parts = []
    for names in zip(*paths, strict=True):
        start = _shared_start(names)
        end = _shared_start([name[len(start) :][::-1] for name in names])[::-1]
        parts.append(start if len(set(names)) == 1 else f"{start}\0{end}")
    return "/".join(parts).split("\0")


def _shared_start(names: Sequence[str]) -> str:
    columns = zip(*names, strict=False)
    return "".join(column[0] for column in takewhile(lambda x: len(set(x)) == 1, columns))


def pasteable(words: Sequence[str]) -> list[str]:
    """Quoted words, on lines that backslashes join."""
    room, lines = WIDTH - len(" \\"), [INDENT + words[0]]
    for word, following in zip(words[1:], [*words[2:], ""], strict=True):
        has_value = word.startswith("--") and following and not following.startswith("--")
        together = f"{word} {following}" if has_value else word
        if len(lines[-1]) + 1 + len(together) <= room:
            lines[-1] += f" {word}"
            continue
        lines[-1] += " \\"
        first, *rest = _split(word, room - 2 * len(INDENT))
        lines.append(2 * INDENT + first)
        for piece in rest:  # an indent would end the word
            lines[-1] += "\\"
            lines.append(piece)
    return lines


def _split(word: str, most: int) -> list[str]:
    """Pieces of at most that length, each with its quotes closed."""
    if len(word) <= most:
        return [word]
    pieces, step = [""], most // 4 * 4 - 4  # whole escapes of four characters, and their quotes
    for opening, inside, bare in re.findall(r"""(\$?')([^']*)'|("'"|.)""", word):
        spans = [f"{opening}{inside[k : k + step]}'" for k in range(0, len(inside), step)]
        for span in spans or [bare]:
            if len(pieces[-1] + span) > most:
                pieces.append("")
            pieces[-1] += span
    return pieces
