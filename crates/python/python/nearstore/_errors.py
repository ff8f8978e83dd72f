"""The exceptions. A bad argument is a ValueError or TypeError, and a failed call an OSError."""

import sys
import warnings


class Error(Exception):
    """The base of nearstore's own exceptions."""


class DamagedError(Error):
    """The file is damaged or truncated. `nearstore salvage` copies what is intact."""


class FormatError(Error, ValueError):
    """The file is no store, or needs a newer nearstore."""


class LockedError(Error):
    """Another writer is at work."""


class DuplicateIdError(Error, ValueError):
    """An id is taken."""


class StateError(Error, RuntimeError):
    """The object is closed, failed earlier or is another process's, or its file was overwritten."""


def warn(message: str) -> None:
    """Gives a warning that points at the first caller outside the package."""
    level = 0
    while sys._getframe(level).f_globals.get("__name__", "").startswith("nearstore."):
        level += 1
    warnings.warn(message, stacklevel=level + 1)
