"""Freeze the inputs, decide, publish."""
