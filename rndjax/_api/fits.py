"""The result of `fit` and `load`."""

from rndjax._results.results import Results


class Fits(Results):
    """A fitted panel. Every method works on all chains at once.

    Attributes:
        table: A row per chain: its status, flags, error, moments and parameters.
        settings: The options of the fit, as plain data.
    """
