"""The exceptions. A bad argument is a ValueError or TypeError, and a failed call an OSError."""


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
    """The object is closed, failed earlier, or belongs to another process."""
