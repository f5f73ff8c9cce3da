"""Keep the public names importable from where earlier releases had them."""

import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType

_OLD_PATHS = {
    "adapters.stimulus": "Stimulus",
    "adapters.tables": "read_event_table",
    "aespa": "fit_aespa",
    "aespa.audio": "ModulatedNoise audio_envelope modulated_noise",
    "aespa.impulses": "Impulses",
    "aespa.stimulus": "Stimulus",
    "aespa.stimulus_files": "read_stimulus",
    "audio": "ModulatedNoise audio_envelope modulated_noise",
    "core.effect": "Effect",
    "core.samplewise": "Samplewise",
    "depth": "modulation_depth",
    "design": "check_design plan_design",
    "envelope": "array_envelope band_envelope",
    "erv": "fit_erv",
    "erv.design": "",
    "erv.design.checks": "check_design plan_design",
    "erv.design.result": "DesignCheck DesignPlan",
    "estimators": "AESPA ERV EnvelopeGLM ORF",
    "estimators.aespa": "AESPA",
    "estimators.aespa.estimator": "AESPA",
    "estimators.erv": "ERV",
    "estimators.erv.estimator": "ERV",
    "estimators.glm": "EnvelopeGLM",
    "estimators.orf": "ORF",
    "estimators.orf.estimator": "ORF",
    "group": "Study average_depths average_fits fit_subjects stack_kernels",
    "orf": "fit_orf published_orf",
    "orf.envelope": "array_envelope band_envelope",
    "orf_group": "average_orf compare_orf_models orf_parameters orf_similarity",
    "results.aespa": "AESPAFit",
    "results.depth": "ModulationDepth Peak",
    "results.design": "DesignCheck DesignPlan",
    "results.erv": "ERVFit",
    "results.inference": "Bootstrap ModelComparison PermutationTest",
    "results.orf": "ORFFit",
    "results.reading": "read_depth read_fit",
    "stats.bootstrap": "bootstrap",
    "stats.comparison": "compare_models compare_subjects",
    "stats.contrast": "contrast_test",
    "stats.contrast_result": "ContrastTest read_test",
    "stats.group": "average_fits stack_kernels",
    "stats.group_contrast": "group_test",
    "stats.permutation": "permutation_test",
    "stats.results": "Bootstrap ModelComparison PermutationTest",
}


def restore_old_paths(public: Mapping[str, object]) -> None:
    """Put each of the ``public`` objects in its old module, made anew if it is gone."""
    for path, names in _OLD_PATHS.items():
        module = sys.modules.get(name := f"{__package__}.{path}") or _new_module(name)
        vars(module).update({key: public[key] for key in names.split()})
        vars(module).setdefault("__all__", names.split())


def _new_module(name: str) -> ModuleType:
    module = module_from_spec(ModuleSpec(name, None, is_package=True))
    parent, _, child = name.rpartition(".")
    sys.modules[name] = module
    setattr(sys.modules[parent], child, module)
    return module
