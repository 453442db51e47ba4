"""The New York operator: its stamps, its archive and its live prices."""
