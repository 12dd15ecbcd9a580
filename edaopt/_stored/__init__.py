"""Pickles: the form that they have today, and the reading of those of earlier releases."""
