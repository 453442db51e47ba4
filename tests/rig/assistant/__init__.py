"""Stand-ins for Home Assistant and for nine makes of inverter, and a real Home Assistant."""
