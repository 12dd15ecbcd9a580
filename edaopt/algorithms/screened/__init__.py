"""The parts of the kriging-screened EDA."""
