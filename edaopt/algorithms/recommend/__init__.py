"""The EDA of Soloviev, Larranaga and Bielza, "Estimation of distribution algorithms using Gaussian
Bayesian networks to solve industrial optimization problems constrained by environment variables".
docs/algorithms/experiments.md explains each departure. All is in the records' own units.
"""
