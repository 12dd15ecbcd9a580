"""Measurements of speed and quality. Run ``python -m benchmarks --help``."""

import os

# Set before NumPy loads: CPU times are comparable only with one BLAS thread.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
