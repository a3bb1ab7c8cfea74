"""The exceptions that the package raises on purpose."""


class InputError(ValueError):
    """An input cannot be used. The message names the cause and the remedy."""


class Cancelled(Exception):
    """Raise this in a ``progress`` callback to stop the job. It reaches the job's caller."""
