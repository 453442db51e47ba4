"""Tests of market prices, and the made-up files and web site that they use."""
