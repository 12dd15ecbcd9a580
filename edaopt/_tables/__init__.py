"""The one reader of tables, and of the bounds and factors that describe their columns."""
