"""Write files whole or not at all, and refuse those that unpack to too much."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from .checks import check_overwrite

# Measured values hardly compress, while zeros shrink a thousandfold.
_MOST_COMPRESSION = 20


@contextmanager
def writing(fname: str | os.PathLike, overwrite: bool) -> Iterator[Path]:
    """Give a draft to write, which takes the file's place once it is whole.

    A file that is replaced hands on its permissions, and a symbolic link stays a link.
    """
    path = Path(fname).expanduser()
    check_overwrite(path, overwrite)
    with _draft(path) as (draft, target):
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if overwrite not in (True,):
            # Unlike renaming, this fails if someone else has taken the name since.
            with suppress(OSError):
                os.link(draft, target)
                return
            check_overwrite(path, overwrite)  # or else the disk has no hard links
        elif target.exists():
            _copy_permissions(target, draft)
        draft.replace(target)


def check_writable(path: Path) -> None:
    """Raise the ``OSError`` that writing a file would, without touching it."""
    with _draft(path) as (draft, _):
        draft.write_bytes(b"room")


@contextmanager
def _draft(path: Path) -> Iterator[tuple[Path, Path]]:
    """Name a draft of a file, and the place where it belongs."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {target.parent} does not exist. Create it first."
        )
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"{path} is a folder or a device. Name a file.")
    # In a folder of its own, a draft is private and has the name that MNE expects.
    folder = target.with_name(f".{target.name[:60]}.{uuid4().hex[:8]}.tmp")
    try:
        folder.mkdir(0o700 if os.name == "posix" else 0o777)
        yield folder / path.name, target
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    for owner in (-1, status.st_uid):  # only an administrator can give a file away
        with suppress(OSError, AttributeError):
            os.chown(new, owner, status.st_gid)
    with suppress(OSError):  # some disks have no permissions
        shutil.copystat(old, new)
    os.utime(new)


def check_unpacked(sizes: Mapping[str, float], n_stored: int, spare: float) -> None:
    """Refuse a file that declares far more than it can hold, before any is read.

    Parameters
    ----------
    sizes : dict
        The bytes that each entry would take in memory.
    n_stored : int
        The bytes of the file.
    spare : float
        The bytes that are allowed however small the file is.
    """
    if (total := sum(sizes.values())) > spare + _MOST_COMPRESSION * n_stored:
        largest = max(sizes, key=sizes.__getitem__)
        raise OversizedError(
            f"declares {total / 1e9:,.1f} GB of values, far more than it holds; the "
            f"largest entry is {largest!r}. If the file is not damaged, save it "
            "without compression or sparse matrices, or in smaller parts."
        )


class OversizedError(ValueError):
    """A file declares more than is read. The text follows the file's name."""
