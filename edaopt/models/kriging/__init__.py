"""Kriging, or Gaussian process regression, on mixed inputs."""
