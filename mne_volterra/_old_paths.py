"""Keep the public names importable from where earlier releases had them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

_ROOT = __name__.partition(".")[0]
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


def keep_old_paths(package: str) -> None:
    """Give a package its old names and its modules as attributes, on first use."""
    contents = vars(sys.modules[package])
    old_names = _OLD_PATHS.get(package.removeprefix(f"{_ROOT}."), "").split()
    own_names, get_own = contents.get("__all__", []), contents.get("__getattr__")

    def get(name: str) -> object:
        if get_own and name in own_names:
            return get_own(name)
        if name in old_names:
            return getattr(sys.modules[_ROOT], name)
        if name.isidentifier() and name[0] != "_" and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    contents["__getattr__"] = get
    contents["__dir__"] = lambda: [*{*contents, *own_names, *old_names}]
    if old_names:
        contents["__all__"] = [*own_names, *old_names]


class _GoneModules:
    """Import a module that no longer has a file, as a package of its old names."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        root, _dot, path = name.partition(".")
        if root == _ROOT and path in _OLD_PATHS:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        keep_old_paths(module.__name__)


# Last, so that it is asked only for what has no file.
sys.meta_path.append(_GoneModules())
