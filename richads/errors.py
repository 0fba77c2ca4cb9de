"""The one error that users are meant to see."""


class RichadsError(ValueError):
    """Bad input. The message is plain text that names the cause."""
