"""Simulated recordings with known kernels. They share no code with the estimators."""

from .head import Simulation
from .paradigms import simulate_aespa, simulate_erv, simulate_orf

__all__ = ["Simulation", "simulate_aespa", "simulate_erv", "simulate_orf"]
