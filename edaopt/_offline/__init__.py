"""Optimization from past evaluations alone, for `minimize_offline` and `OfflineSampler`."""
