"""Work that is done in a child process: above all, the model and the plan."""
