"""Normal distributions and linear Gaussian networks."""
