"""What a fit remembers about reading data, so that it can read more the same way."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..core.base.types import Array
from ..core.base.usage import Rules
from ..core.series.signals import Dataset
from .other_events import other_events
from .recording.cutting import Cutting
from .recording.opening import Selection
from .recording.quantity import Quantity
from .recording.segments import Segmented
from .recording.space import Space
from .types import Recording


@dataclass(frozen=True)
class Prepared:
    """Data and inputs as an estimator takes them.

    ``origin`` is the recording as it came, if ``recording`` is its envelope.
    ``cutting`` turns a response to the inputs into epochs, where those differ.
    ``quantity`` is what an envelope was seen to be.
    """

    recording: Segmented
    data: Dataset
    origin: Segmented | None = None
    cutting: Cutting | None = field(default=None, kw_only=True)
    quantity: Quantity = field(default=Quantity(), kw_only=True)

    @property
    def intact(self) -> Array:
        """Whether each channel keeps its resting level, as far as is known."""
        return self.quantity.intact(self.data.n_channels)


@dataclass(frozen=True)
class Recipe(ABC):
    """Turns MNE objects and a method's inputs into a dataset."""

    selection: Selection

    @property
    def rules(self) -> Rules:
        """The options that decide which data are used, and how."""
        return self.selection.rules

    @abstractmethod
    def prepare(self, inst: Recording, inputs: Any) -> Prepared:
        """Read data, looking the inputs up by name if they are None."""

    def left_out(self, prepared: Prepared, inputs: Any) -> dict[str, Array]:
        """Give the positions of the named events that the model does not use."""
        return other_events(prepared.recording, prepared.recording.sfreq)

    def bound_to(self, prepared: Prepared) -> Self:
        """Require of later data the channels and the rate of these."""
        recording = prepared.recording
        selection = replace(
            self.selection, picks=None, space=recording.space, sfreq=recording.sfreq
        )
        return replace(self, selection=selection)

    def for_group(self, space: Space) -> Self:
        """Require of later data only the channels that several fits share."""
        return replace(self, selection=replace(self.selection, space=space))

    def for_output(self) -> Self:
        """Reject nothing, for output that covers every sample."""
        return replace(self, selection=replace(self.selection, reject=None, flat=None))
