from ._version import __version__
from .adapters.markers.tables import read_event_table
from .adapters.markers.triggers import Triggers
from .aespa.estimator import AESPA
from .aespa.fit import fit_aespa
from .aespa.result import AESPAFit
from .aespa.stimulus.audio import ModulatedNoise, audio_envelope, modulated_noise
from .aespa.stimulus.files import read_stimulus
from .aespa.stimulus.impulses import Impulses, Steps
from .aespa.stimulus.stimulus import Stimulus
from .core.effects.effect import Effect
from .core.fitting.samplewise import Samplewise
from .erv.estimator import ERV
from .erv.fit import fit_erv
from .erv.planning.checks import check_design, plan_design
from .erv.planning.result import DesignCheck, DesignPlan, read_design
from .erv.remover import OverlapRemover
from .erv.result import ERVFit
from .orf.depth.fit import modulation_depth
from .orf.depth.glm import EnvelopeGLM
from .orf.depth.group import average_depths
from .orf.depth.peak import Peak
from .orf.depth.result import ModulationDepth, read_depth
from .orf.envelope.functions import array_envelope, band_envelope
from .orf.estimator import ORF
from .orf.fit import fit_orf, published_orf
from .orf.group import average_orf, compare_orf_models, orf_parameters, orf_similarity
from .orf.result import ORFFit
from .results.fit import VolterraFit, read_fit
from .results.interaction import InteractionKernel
from .results.kernel import Kernel
from .simulation import Simulation, simulate_aespa, simulate_erv, simulate_orf
from .stats import (
    bootstrap,
    check_fit,
    compare_models,
    compare_subjects,
    contrast_test,
    cross_validate,
    group_test,
    permutation_test,
)
from .stats.bootstrap.result import Bootstrap, read_bootstrap
from .stats.check.result import FitCheck, read_check
from .stats.contrast.result import ContrastTest, read_test
from .stats.depths import study_depths
from .stats.group.average import average_fits, stack_kernels
from .stats.interpret.forms.analysis import explain_quadratic
from .stats.interpret.forms.result import QuadraticForms, read_forms
from .stats.interpret.gain.analysis import gain_and_latency
from .stats.interpret.gain.result import GainAndLatency, read_gain
from .stats.interpret.partition.analysis import partition
from .stats.interpret.partition.result import Partition, read_partition
from .stats.prediction.result import ModelComparison, PermutationTest
from .stats.scan.analysis import scan_bands
from .stats.scan.result import BandScan, read_scan
from .stats.study import Study, fit_subjects
from .viz.cortex import plot_cortex

__all__ = [
    "AESPA",
    "ERV",
    "ORF",
    "AESPAFit",
    "BandScan",
    "Bootstrap",
    "ContrastTest",
    "DesignCheck",
    "DesignPlan",
    "ERVFit",
    "Effect",
    "EnvelopeGLM",
    "FitCheck",
    "GainAndLatency",
    "Impulses",
    "InteractionKernel",
    "Kernel",
    "ModelComparison",
    "ModulatedNoise",
    "ModulationDepth",
    "ORFFit",
    "OverlapRemover",
    "Partition",
    "Peak",
    "PermutationTest",
    "QuadraticForms",
    "Samplewise",
    "Simulation",
    "Steps",
    "Stimulus",
    "Study",
    "Triggers",
    "VolterraFit",
    "__version__",
    "array_envelope",
    "audio_envelope",
    "average_depths",
    "average_fits",
    "average_orf",
    "band_envelope",
    "bootstrap",
    "check_design",
    "check_fit",
    "compare_models",
    "compare_orf_models",
    "compare_subjects",
    "contrast_test",
    "cross_validate",
    "explain_quadratic",
    "fit_aespa",
    "fit_erv",
    "fit_orf",
    "fit_subjects",
    "gain_and_latency",
    "group_test",
    "modulated_noise",
    "modulation_depth",
    "orf_parameters",
    "orf_similarity",
    "partition",
    "permutation_test",
    "plan_design",
    "plot_cortex",
    "published_orf",
    "read_bootstrap",
    "read_check",
    "read_depth",
    "read_design",
    "read_event_table",
    "read_fit",
    "read_forms",
    "read_gain",
    "read_partition",
    "read_scan",
    "read_stimulus",
    "read_test",
    "scan_bands",
    "simulate_aespa",
    "simulate_erv",
    "simulate_orf",
    "stack_kernels",
    "study_depths",
]
