"""What an engineer does to a site from outside the daemon."""
