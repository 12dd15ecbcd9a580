"""Plots of runs, models and designs. Each takes ``ax=`` and returns the axes."""

__all__ = []
