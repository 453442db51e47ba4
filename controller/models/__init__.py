"""Price models: Markov chains over the real-time price, and the day-ahead prices they rest on."""
