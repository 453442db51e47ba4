"""Downloads and live prices: what all markets share, and a folder for each."""
