"""The long-lived process. It imports neither pandas nor Numba, and never waits on disk or a job.

A price travels `link` → `intake` → `control` → `policy.decide` → `link`.
"""
