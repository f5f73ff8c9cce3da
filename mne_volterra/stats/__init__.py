"""Calibrated statistics that serve ERV, ORF and AESPA alike."""

from .bootstrap import bootstrap
from .comparison import compare_models, compare_subjects
from .permutation import permutation_test
from .validation import cross_validate

__all__ = [
    "bootstrap",
    "compare_models",
    "compare_subjects",
    "cross_validate",
    "permutation_test",
]
