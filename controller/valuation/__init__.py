"""What stored energy is worth. Only `plan` is light enough for the daemon to import."""
