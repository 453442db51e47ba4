"""What the site has heard, and whether to believe it."""
