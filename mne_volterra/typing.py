"""Names for what the public functions take, to annotate your own code with."""

from .adapters.formula.parsing import Formulas
from .adapters.types import (
    Blocks,
    EventId,
    Events,
    FileName,
    Instance,
    Inverse,
    InverseMethod,
    Picks,
    Recording,
    Run,
    SourceCourses,
    Thresholds,
    Verbose,
)
from .aespa.estimator import Direction, PenaltyMatrix
from .aespa.inputs import Stimuli
from .aespa.model import Edges
from .aespa.stimulus.stimulus import Sampling
from .aespa.terms.windows import Limit
from .core.base.types import (
    Array,
    BasisChoice,
    Index,
    Penalty,
    Seed,
    Splitter,
    Term,
    Window,
)
from .core.effects.effect import Contrast
from .core.fitting.regressor import Series
from .core.noise.model import Noise
from .core.solve.structured.choice import SolverName
from .erv.estimator import Solver
from .erv.fit import NoiseSpectrum
from .erv.planning.checks import Interval
from .erv.plot import Intervals
from .erv.reading.values import Amplitudes, Covariates
from .erv.remover import EpochsLike
from .orf.blocks.conditions import ConditionBlocks, RowNames
from .orf.depth.points import Hemisphere, Label, MapCorrection, PeakMode
from .orf.fitting.problem import Pole
from .orf.model import ORFKind
from .results.fit import Rebuilt
from .results.kernel import Response
from .results.mapping import Terms
from .results.pooling import Arguments, Several, Subjects
from .stats.bootstrap.refits import Units
from .stats.depths import Places
from .stats.group.samples import SubjectResult
from .stats.interpret.partition.parts import Parts
from .stats.resampling.correction import Correction
from .stats.resampling.maps import Regions
from .stats.resampling.neighbours import Adjacency
from .stats.resampling.scope import Baseline
from .viz.canvas import Canvas, Limits

__all__ = [
    "Adjacency",
    "Amplitudes",
    "Arguments",
    "Array",
    "Baseline",
    "BasisChoice",
    "Blocks",
    "Canvas",
    "ConditionBlocks",
    "Contrast",
    "Correction",
    "Covariates",
    "Direction",
    "Edges",
    "EpochsLike",
    "EventId",
    "Events",
    "FileName",
    "Formulas",
    "Hemisphere",
    "Index",
    "Instance",
    "Interval",
    "Intervals",
    "Inverse",
    "InverseMethod",
    "Label",
    "Limit",
    "Limits",
    "MapCorrection",
    "Noise",
    "NoiseSpectrum",
    "ORFKind",
    "Parts",
    "PeakMode",
    "Penalty",
    "PenaltyMatrix",
    "Picks",
    "Places",
    "Pole",
    "Rebuilt",
    "Recording",
    "Regions",
    "Response",
    "RowNames",
    "Run",
    "Sampling",
    "Seed",
    "Series",
    "Several",
    "Solver",
    "SolverName",
    "SourceCourses",
    "Splitter",
    "Stimuli",
    "SubjectResult",
    "Subjects",
    "Term",
    "Terms",
    "Thresholds",
    "Units",
    "Verbose",
    "Window",
]
