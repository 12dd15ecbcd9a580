"""Learning the arcs of discrete Bayesian networks. Internal."""
