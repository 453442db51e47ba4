"""The model and the plan, made in a child process."""
