"""The portfolio of searches behind ``minimize(method="auto")``."""
