"""Survival extrapolation for lifelines, with extended generalized Pareto models."""

__version__ = "0.1.0"
