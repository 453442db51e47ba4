"""What the controller would have earned, knowing at each moment only what a site knows."""
