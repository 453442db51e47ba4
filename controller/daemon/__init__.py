"""The long-lived process. It imports neither pandas nor Numba, and never waits on disk or a job.

A price travels `broker_link` → `inputs` → `control` → `policy.decide` → `broker_link`. Each piece
of state has one owner, which alone writes it; `service` wires the owners together.
"""
