"""The error that all bad input raises."""


class InputError(ValueError):
    """An argument, file or message cannot be used. The text names the cause, in one line."""
