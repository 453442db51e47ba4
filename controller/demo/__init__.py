"""The real daemon, with a broker, a market and a battery of its own."""
