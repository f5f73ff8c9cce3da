"""Estimators on arrays, with scikit-learn's conventions. They import no MNE."""

from .aespa import AESPA
from .erv import ERV
from .glm import EnvelopeGLM
from .orf import ORF

__all__ = ["AESPA", "ERV", "ORF", "EnvelopeGLM"]
