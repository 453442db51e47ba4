"""Fits the correction of `learned`: values the past, finds how wrong that was, and learns it."""
