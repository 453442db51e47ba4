"""Energy, profit and decisions, to disk and back."""
