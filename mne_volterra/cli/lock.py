"""Keep two commands from writing under one prefix at once."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl


@contextmanager
def locked(prefix: Path) -> Iterator[None]:
    """Hold a lock that the system frees when the process ends, however it does."""
    path = prefix.with_name(f".{prefix.name}.lock")
    try:
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:  # another user's
        file = os.open(path, os.O_RDONLY)
    try:
        if not _take(file, path):
            raise FileExistsError(
                f"Another command is writing the files {prefix}-*. Wait for it to end, "
                "or give another --out."
            )
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()
    finally:
        os.close(file)


def _take(file: int, path: Path) -> bool:
    try:
        if sys.platform == "win32":
            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # Its last holder may have removed the file since it was opened.
        return os.path.samestat(os.fstat(file), path.stat())
    except (BlockingIOError, PermissionError, FileNotFoundError):
        return False
    except OSError:  # a disk without locks, where each file is still claimed alone
        return True
