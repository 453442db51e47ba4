"""The wire: connecting, messages in and messages out. Nothing here keeps the site's state."""
