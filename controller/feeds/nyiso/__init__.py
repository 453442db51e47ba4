"""The New York operator: its archive and its live prices."""
