"""A site's connection to Home Assistant: its inputs are entities, and its inverter a recipe."""
