"""A scorecard as one SQL query."""
