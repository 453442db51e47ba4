"""What is probably true, from readings that are late, noisy or wrong. No I/O and no clock."""
