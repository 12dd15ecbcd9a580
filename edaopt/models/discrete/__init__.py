"""Discrete Bayesian networks: their tables, queries and class probabilities."""
