"""Between a batch of distributions and the parameter columns of a table."""

from typing import Any

import numpy as np
import pandas as pd

from rndjax._pricing.beta import Beta
from rndjax._pricing.distribution import Distribution
from rndjax._pricing.gamma import Gamma
from rndjax._pricing.mixture import Mixture
from rndjax._pricing.uniform import Uniform

MOMENTS = "mean", "sd", "skewness", "kurtosis"
EXERCISE_WEIGHTS = "u_in", "u_out"
_OTHER_FAMILIES: dict[str, Any] = {"gamma": Gamma, "beta": Beta, "uniform": Uniform}
_OF_COMPONENT = "weight", "mu", "sigma"


def parameter_columns(model: str, leaves: list[np.ndarray]) -> dict[str, np.ndarray]:
    """The columns of a batch's leaves; a mixture's components in order of their means."""
    if model in _OTHER_FAMILIES:
        return dict(zip(_OTHER_FAMILIES[model].__dataclass_fields__, leaves, strict=True))
    order = np.argsort(leaves[1] + leaves[2] ** 2 / 2, axis=1, kind="stable")
    ordered = [np.take_along_axis(leaf, order, 1) for leaf in leaves]
    return {
        f"{name}_{i + 1}": leaf[:, i]
        for i in range(order.shape[1])
        for name, leaf in zip(_OF_COMPONENT, ordered, strict=True)
    }


def distribution_of(table: pd.DataFrame, model: str) -> Distribution:
    """A batch with one distribution for each row, of NumPy leaves: NaN where there is no fit."""
    if model in _OTHER_FAMILIES:
        family = _OTHER_FAMILIES[model]
        return family._unflatten(None, [table[n].to_numpy() for n in family.__dataclass_fields__])
    weight, mu, sigma = (table.filter(regex=rf"^{n}_\d$").to_numpy(float) for n in _OF_COMPONENT)
    # A component that `auto` left out has no weight, and takes the place of the first.
    mu, sigma = (np.where(np.isnan(leaf), leaf[:, :1], leaf) for leaf in (mu, sigma))
    return Mixture._unflatten(None, [weight, mu, sigma])
