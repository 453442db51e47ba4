"""Trades a grid battery on the real-time power market.

The supported interfaces are the `bess` command, its settings, topics, metrics and routes, and
`controller.api` for Python. The other modules are internal, and may change in any release.
"""
