"""The one exception that users are meant to read."""


class InputError(ValueError):
    """Data or options that rndjax cannot use. The message names the cause and the remedy."""
