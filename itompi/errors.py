"""The two kinds of failure that are reported as one message rather than a traceback."""


class InputError(ValueError):
    """Something the user supplied cannot be used. Nothing has been changed."""


class RunError(RuntimeError):
    """A run that had started cannot go on."""
