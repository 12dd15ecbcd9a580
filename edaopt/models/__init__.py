"""Probability and surrogate models on plain arrays. Internal."""
