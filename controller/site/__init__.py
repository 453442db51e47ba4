"""One battery's inputs, decisions and books, under settings that never change. It names no
transport, imports neither pandas nor Numba, and never waits on the disk or a job."""
