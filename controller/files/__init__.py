"""Price and meter files as users have them, from bytes to a history."""
