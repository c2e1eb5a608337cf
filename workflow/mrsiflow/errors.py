"""The one error that users are meant to see."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike


class InputError(Exception):
    """A fault in a user's files or settings, shown as one message with no traceback."""

    def __init__(self, cause: str, fix: str, file: str | PathLike[str] | None = None) -> None:
        super().__init__(cause, fix, file)
        self.cause, self.fix, self.file = cause, fix, file

    def __str__(self) -> str:
        where = f"{self.file}: " if self.file else ""
        return f"{where}{self.cause.rstrip('.')}. {self.fix}"


@contextmanager
def blaming(file: str | PathLike[str]) -> Iterator[None]:
    """Name `file` in any `InputError` raised by code that only sees arrays."""
    try:
        yield
    except InputError as error:
        error.file = error.file or file
        raise


def explain(error: Exception) -> str | None:
    """Return a message for an error that the user can mend, or None for a fault of ours."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Memory ran out. Give the job more, or choose a smaller `grid`."
    # HDF5 wraps this cause in lines of buffer addresses.
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "The disk or its quota is full. Make free space, then run the same command again."
    if isinstance(error, OSError):
        return f"{error}. Check the disk's free space and permissions, then run again."
    return None
