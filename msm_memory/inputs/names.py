"""Ordering names as people count, and finding the columns and files that a user names."""

import glob
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from msm_memory.support.errors import InputError, some


def natural(name: str) -> list[int | str]:
    """A sort key that puts run2 before run10."""
    return [int(x) if k % 2 else x for k, x in enumerate(re.split(r"([0-9]+)", name))]


def expand_wildcards(sources: Iterable[str]) -> list[str]:
    """Expand what the shell has not, as on Windows. A name that exists stands for itself."""
    found = []
    for source in sources:
        if not os.path.lexists(source):
            source = os.path.expanduser(source)
        if os.path.lexists(source) or not re.search(r"[*?\[]", source):
            found.append(source)
            continue
        # Brackets are more often part of a folder's name than a pattern.
        patterns = source.replace("[", "[[]"), source
        matches = next(filter(None, (glob.glob(x, recursive=True) for x in patterns)), None)
        if matches is None:
            raise InputError(f"{source} does not exist, and matches no file; check the path")
        found += sorted(matches, key=natural)
    return found


def find_columns(
    wanted: Iterable[str], names: Sequence[str], numbers: Sequence[int], source: str
) -> list[int]:
    """The places in ``names`` of columns given by number, range, name or pattern."""
    places = []
    for word in wanted:
        if not (found := _matches(unicodedata.normalize("NFKC", word), names, numbers, source)):
            raise InputError(
                f"{source} has no column {word!r}; give a number from {min(numbers)} to "
                f"{max(numbers)} or one of {some(names, 12)}"
            )
        places += found
    return list(dict.fromkeys(places))


def _matches(word: str, names: Sequence[str], numbers: Sequence[int], source: str) -> list[int]:
    if word.isdecimal():
        return [k for k, number in enumerate(numbers) if number == int(word)]
    plain = [unicodedata.normalize("NFKC", name) for name in names]
    lower = [name.lower() for name in plain]
    bare = [re.sub(r"\s*[(\[].*[)\]]$", "", name) for name in lower]
    for text, spellings in ((word, plain), (word.lower(), lower), (word.lower(), bare)):
        found = [k for k, name in enumerate(spellings) if name == text]
        if len(found) > 1:
            raise InputError(
                f"{source} has several columns named {word!r}; give one of the numbers "
                f"{some([numbers[k] for k in found])}"
            )
        if found:
            return found
    if span := re.fullmatch(r"([0-9]+)-([0-9]+)", word):
        low, high = int(span[1]), int(span[2])
        found = [k for k, number in enumerate(numbers) if low <= number <= high]
        return found if high <= max(numbers) else []
    pattern = word.lower().replace("[", "[[]")
    # A vector's name stands for its components.
    return [
        k
        for k, name in enumerate(lower)
        if fnmatchcase(name, pattern) or name.startswith(f"{word.lower()}.")
    ]
