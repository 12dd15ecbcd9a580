"""The papers' optimizers, one to a file."""
