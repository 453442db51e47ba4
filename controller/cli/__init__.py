"""The `bess` command. Each command imports what it needs when it runs, so `--help` is quick."""

import os

# Our matrices are too small to share between threads. BLAS reads this once, as NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
