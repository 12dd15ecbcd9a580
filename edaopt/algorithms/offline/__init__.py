"""The EDA of Ma, Chen and Yang, "A Gaussian Process Assisted Offline Estimation of Multivariate
Gaussian Distribution Algorithm". docs/algorithms/experiments.md explains each departure.
"""
