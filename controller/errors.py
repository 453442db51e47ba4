"""The error that a user can put right."""


class UserError(Exception):
    """Its message names the cause. Commands print it without a traceback and exit with 2."""
