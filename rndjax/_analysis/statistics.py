"""Location, spread and shape."""

from typing import Any

import numpy as np

from rndjax._analysis.rows import Question
from rndjax._analysis.scales import scale_of
from rndjax._pricing.distribution import Distribution

_PERCENTS = 10, 25, 50, 75, 90
BRIEF = ["mean", "sd", "skewness", "kurtosis", "p10", "p50", "p90"]
FULL = [
    *("mean", "median", "mode", "mean_over_median", "mean_over_mode", "median_over_mode"),
    *("sd", "dispersion", "iqr", "skewness", "kurtosis", "excess_kurtosis"),
    *(f"p{percent}" for percent in _PERCENTS),
]


def statistics(of: Any, columns: list[str] = FULL) -> Question:
    scale = scale_of(of)

    def answer(batch: Distribution, forward: np.ndarray) -> np.ndarray:
        scale.check(batch, forward)
        mean, variance, skewness, kurtosis = scale.moments(batch, forward)
        prices = np.asarray(batch.quantile(np.array(_PERCENTS)[:, None] / 100))
        # The levels are symmetric, so sorting serves a falling function too.
        p10, p25, p50, p75, p90 = np.sort(scale.values(prices, forward), axis=0)
        sd = np.sqrt(variance)
        mode = scale.mode(batch, forward) if "mode" in columns else np.nan * mean
        location = mean, p50, mode, mean / p50, mean / mode, p50 / mode
        shape = sd, sd / mean, p75 - p25, skewness, kurtosis, kurtosis - 3
        figures = dict(zip(FULL, (*location, *shape, p10, p25, p50, p75, p90), strict=True))
        return np.stack([figures[name] for name in columns])

    return Question(columns, answer, scale.width)
