"""Open a saved fit of any method."""

from __future__ import annotations

from collections.abc import Iterator

from ..adapters.types import FileName
from ..core.base.journal import listing
from .files.hdf5 import Record
from .files.layout import UnknownEntryError
from .files.storage import read
from .fit import VolterraFit


def read_fit(fname: FileName) -> VolterraFit:
    """Read a fit written by :meth:`VolterraFit.save`.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    fit : VolterraFit
        The fit, which predicts exactly as it did.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> fit.save("task-fit.h5")
    >>> list(mv.read_fit("task-fit.h5"))
    ['stimulus', 'response']
    """
    return read(fname, "fit", _build)


def _build(record: Record) -> VolterraFit:
    methods = {cls.method: cls for cls in _methods(VolterraFit)}
    if (method := record.pop("method")) not in methods:
        raise UnknownEntryError(
            f"holds a fit of the method {method!r}, not of {listing(methods)}. Import "
            "the package that defines it, or upgrade mne-volterra."
        )
    return methods[method](**methods[method].file_layout.read(record))


def _methods(base: type[VolterraFit]) -> Iterator[type[VolterraFit]]:
    """Find the subclasses that name a method of their own, and can be saved."""
    for cls in base.__subclasses__():
        if "method" in vars(cls) and hasattr(cls, "file_layout"):
            yield cls
        yield from _methods(cls)
