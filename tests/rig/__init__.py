"""Real servers and made-up sites for the tests and benchmarks."""
