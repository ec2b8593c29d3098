"""How far one sample is from normal."""

import numpy as np
from scipy import stats

# Below this the normal approximation behind the kurtosis test fails.
FEWEST_TO_TEST = 20
SHAPE_COLUMNS = ["skewness", "excess_kurtosis", "p_skewness", "p_kurtosis"]


def sample_status(sample: np.ndarray) -> str:
    if len(sample) < FEWEST_TO_TEST:
        return "too_few_observations"
    # Equal changes differ by rounding, so compare with their size.
    return "ok" if np.ptp(sample) > 1e-9 * np.abs(sample).max() else "no_variation"


def shape(sample: np.ndarray) -> dict[str, float]:
    """Skewness and excess kurtosis, with D'Agostino's and Anscombe and Glynn's two-sided tests."""
    figures = (
        stats.skew(sample, bias=False),
        stats.kurtosis(sample, bias=False),
        stats.skewtest(sample).pvalue,
        stats.kurtosistest(sample).pvalue,
    )
    return dict(zip(SHAPE_COLUMNS, map(float, figures), strict=True))
