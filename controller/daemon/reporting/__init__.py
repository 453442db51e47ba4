"""Status, health, metrics and the page. It only reads."""
