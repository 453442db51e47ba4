"""Trades a grid battery on the real-time power market.

The supported interfaces are the `bess` command, its settings, topics, metrics and routes. The
modules of this package are internal, and may change in any release.
"""
