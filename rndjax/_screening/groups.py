"""Statistics of every group at once. `group` holds integers from 0 to `count` - 1."""

import numpy as np
import pandas as pd


def group_median(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """NaN is ignored, and a group without numbers gives NaN."""
    if np.isnan(values).any():
        values, group = values[~np.isnan(values)], group[~np.isnan(values)]
    size = np.bincount(group, minlength=count)
    width = max(size.max(initial=0), 1)
    if width * count > 8 * len(values) + 10_000 or (group[1:] < group[:-1]).any():
        return pd.Series(values).groupby(group).median().reindex(range(count)).to_numpy(copy=True)
    # Groups in order and of like size are sorted much faster as the rows of a matrix.
    rows = np.full((count, width), np.inf)
    rows[np.arange(width) < size[:, None]] = values
    rows.sort(axis=1)
    each = np.arange(count)
    return np.where(size > 0, (rows[each, (size - 1) // 2] + rows[each, size // 2]) / 2, np.nan)


def group_range(values: np.ndarray, group: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest. NaN is ignored, and a group without numbers gives NaN."""
    low, high = np.full((2, count), np.nan)
    np.fmin.at(low, group, values)
    np.fmax.at(high, group, values)
    return low, high


def group_value(values: np.ndarray, group: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The median and the range of a figure that is nearly always constant within a group."""
    value, spread = np.full(count, np.nan), np.zeros(count)
    value[group] = values
    differs = (values != value[group]) & ~np.isnan(values)
    if differs.any():
        varied = group_count(differs, group, count) > 0
        rows = varied[group]
        low, high = group_range(values[rows], group[rows], count)
        value[varied] = group_median(values[rows], group[rows], count)[varied]
        spread[varied] = (high - low)[varied]
    return value, spread


def group_count(mask: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(group[mask], minlength=count)


def group_offsets(sorted_group: np.ndarray, count: int) -> np.ndarray:
    """Group i is at offsets[i]:offsets[i + 1]."""
    return np.searchsorted(sorted_group, np.arange(count + 1))
