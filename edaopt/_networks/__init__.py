"""Networks over a table's columns: the states of each column, and the saved form."""
