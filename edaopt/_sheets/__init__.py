"""Factors, the runs that they allow, and sheets of past runs."""
