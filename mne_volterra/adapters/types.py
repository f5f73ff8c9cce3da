"""Names for what the public functions take."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Literal, Protocol, Self, TypeAlias, Union

import mne
from numpy.typing import ArrayLike

from ..core.base.types import Array

if TYPE_CHECKING:
    from pandas import DataFrame


class SourceCourses(Protocol):
    """Any of MNE's six kinds of source estimate, which share no public base class."""

    data: Array
    vertices: list[Array]
    subject: str | None
    tmin: float
    tstep: float

    @property
    def sfreq(self) -> float: ...

    @property
    def times(self) -> Array: ...

    def copy(self) -> Self: ...


FileName: TypeAlias = str | PathLike[str]
#: One unbroken or annotated stretch of continuous data.
Run: TypeAlias = mne.io.BaseRaw | SourceCourses
SensorData: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs
#: Data that have been opened.
Instance: TypeAlias = mne.BaseEpochs | Run
#: Data to fit or predict: Epochs, one run or its file, or several runs.
Recording: TypeAlias = mne.BaseEpochs | Run | FileName | Iterable[Run | FileName]

#: One run's markers: an array, Annotations, a table or its file, or a Raw with them.
RunMarkers: TypeAlias = Union[
    ArrayLike, mne.Annotations, "DataFrame", FileName, mne.io.BaseRaw
]
#: The events of one run or of each, or the Epochs cut at them. None looks in the data.
Events: TypeAlias = (
    RunMarkers | mne.BaseEpochs | Sequence[RunMarkers | mne.BaseEpochs] | None
)
#: Blocks by their descriptions, or as markers with durations for one run or each.
Blocks: TypeAlias = str | Sequence[str] | RunMarkers | Sequence[RunMarkers] | None
#: Names for event codes.
EventId: TypeAlias = Mapping[str, int | Sequence[int]]

#: Channels by name, type or position.
Picks: TypeAlias = str | int | slice | Sequence[str] | Sequence[int] | Array | None
#: Peak-to-peak limits by channel type.
Thresholds: TypeAlias = Mapping[str, float] | None
Inverse: TypeAlias = mne.minimum_norm.InverseOperator | mne.beamformer.Beamformer
InverseMethod: TypeAlias = Literal["MNE", "dSPM", "sLORETA", "eLORETA"]
#: MNE's log level.
Verbose: TypeAlias = bool | str | int | None
