"""From a plan and the latest prices to a power. Nothing here does I/O or reads a clock."""
