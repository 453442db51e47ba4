"""What a site keeps in its state directory. Every format carries a version."""
