"""The mark of a class that users can hold."""

from typing import TypeVar

T = TypeVar("T", bound=type)


def public(cls: T) -> T:
    """Name a class ``msm_memory.<name>``, so that pickles do not depend on the file it is in."""
    cls.__module__ = "msm_memory"
    return cls
