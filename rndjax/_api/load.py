"""`load`: a saved run, as `fit` returned it."""

import os

from rndjax._api.fits import Fits
from rndjax._fitting.recipe import Recipe
from rndjax._runs.manifest import damaged
from rndjax._runs.storage import load_run
from rndjax._tables.write import local_path


def load(path: str | os.PathLike[str]) -> Fits:
    """Open a folder written by `fits.save` or `rndjax fit --out`. Quotes are read on first use.

    Raises:
        InputError: It is not a run, is damaged, or is in a newer format.
    """
    table, quotes, settings = load_run(path)
    try:
        settings = Recipe.from_json(settings).to_json() | settings
    except (AttributeError, KeyError, TypeError, ValueError):
        raise damaged(local_path(path), "its settings are not those of any fit") from None
    return Fits(table, quotes, settings)
