"""`bess setup` as a process, an owner at its pages, and stand-ins for what it connects to."""
