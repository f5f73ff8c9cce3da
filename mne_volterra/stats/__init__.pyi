from .bootstrap.refits import bootstrap
from .check.check import check_fit
from .contrast.within import contrast_test
from .group.between import group_test
from .prediction.comparison import compare_models, compare_subjects
from .prediction.permutation import permutation_test
from .validation import cross_validate

__all__ = [
    "bootstrap",
    "check_fit",
    "compare_models",
    "compare_subjects",
    "contrast_test",
    "cross_validate",
    "group_test",
    "permutation_test",
]
