"""Keep arrays that are needed again without letting them fill the memory."""

import shutil
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress

import numpy as np

from .types import Array

# So many values (8 MB) stay in memory, and at most so many (4 GB) go to a file.
_IN_MEMORY, _MOST = 2**20, 2**29


def has_room(n_values: int) -> bool:
    """Tell whether so many values can be shelved and leave half the free disk space."""
    if n_values <= _IN_MEMORY:
        return True
    try:
        free = shutil.disk_usage(tempfile.gettempdir()).free
    except OSError:  # no folder can be written to
        return False
    return n_values <= min(_MOST, free / 2 / 8)


def shelved(arrays: Iterable[Array]) -> list[Array]:
    """Take float arrays as they are made, and give them back for reading only.

    All but the first few go to a temporary file, for as long as it takes them. The file
    has no name, and the system frees it when the last of its arrays is dropped.
    """
    kept: list[Array] = []
    places: dict[int, tuple[slice, tuple[int, ...]]] = {}
    file, n_seen, n_written, takes_more = None, 0, 0, True
    with ExitStack() as stack:
        for array in arrays:
            kept.append(array)
            n_seen += array.size
            if not (takes_more and n_seen > _IN_MEMORY and array.size):
                continue
            takes_more = False
            # Free space tells nothing of a quota, or of a folder that is read-only.
            with suppress(OSError):
                if has_room(n_seen):
                    file = file or stack.enter_context(tempfile.TemporaryFile("w+b", 0))
                    n_bytes = file.write(np.ascontiguousarray(array, float).data)
                    takes_more = n_bytes == 8 * array.size
            if takes_more:
                place = slice(n_written, n_written := n_written + array.size)
                places[len(kept) - 1], kept[-1] = (place, array.shape), np.empty(0)
        if file and places:
            values = np.asarray(np.memmap(file, float, "r", shape=n_written))
            for k, (place, shape) in places.items():
                kept[k] = values[place].reshape(shape)
    return kept
