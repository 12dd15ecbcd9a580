"""Class scores as sums of tables, curves and trees, and the fitting of each."""
