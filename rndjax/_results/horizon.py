"""A constant-maturity distribution for each underlying and date.

Between the two expiries around the horizon, the logarithm of the mean is linear in calendar time,
and total variance is linear on the date's clock. Each expiry lends its shape in proportion to the
variance that it brings.
"""

from dataclasses import fields
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jax import Array, lax

from rndjax._distributions.distribution import Distribution, Interpolation
from rndjax._distributions.quadrature import NODES
from rndjax._errors import InputError
from rndjax._quotes.chains import DAYS_IN_YEAR
from rndjax._results.ahead import Ahead, Horizons, horizon_words, horizons_of
from rndjax._results.extrapolated import ExtrapolatedIntervals
from rndjax._results.intervals import Draws, Intervals, by_row, flattened
from rndjax._results.labelled import Labelled, over_rows
from rndjax._results.statistics import BRIEF, statistics, with_volatility
from rndjax._results.variance_clock import clocks
from rndjax._statuses import joined_flags

_NEAR = 1.5  # an expiry serves a horizon by itself if their lives are within this ratio
_DYING = 0.05  # an expiry lends no shape below this share of the variance, and all at twice it
# Standard deviations of what two expiries leave open, all in logarithms.
_TREND_DOUBT = 0.2  # of the forward variance's change across their gap
_DAY_DOUBT = 0.3  # of one day's variance
_SHAPE_DOUBT = 1.0  # of the odds of their shapes
_RATE_DOUBT = 0.35  # of one expiry's variance per day, as its life grows e-fold


class Bracket(NamedTuple):
    """The positions and weights of the expiries on either side of the horizon, by (date, side)."""

    chain: np.ndarray
    in_time: np.ndarray
    on_clock: np.ndarray
    growth: np.ndarray  # by date: 1, or the horizon over the life of an extrapolated expiry
    doubt: np.ndarray  # by date: the sd of the log odds of `on_clock`, or else of the log growth

    def take(self, at: np.ndarray) -> "Bracket":
        return Bracket(*(each[at] for each in self))


def days_to_settlement(table: pd.DataFrame) -> np.ndarray:
    """Each chain's life in calendar days. It is rounded to a second, so that a day is exact."""
    if (tau := table.get("tau")) is None:
        tau = (table["expiry"] - table["date"]).dt.total_seconds() / (DAYS_IN_YEAR * 86_400)
    return np.round(tau.to_numpy(float) * DAYS_IN_YEAR * 86_400) / 86_400


def _nearest(group: np.ndarray, distance: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """In each group, the allowed chain of least distance; -1 if there is none."""
    order = np.lexsort((distance, ~allowed, group))
    first = order[np.unique(group[order], return_index=True)[1]]
    return np.where(allowed[first], first, -1)


@np.errstate(all="ignore")
def _around(
    rows: Labelled, group: np.ndarray, days: np.ndarray, extrapolate: bool | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Do as `expiries_around` does for one horizon, whose `days` are given for each chain."""
    labels, life = rows.labels, np.asarray(rows.life)
    distance, sides = np.abs(life - days), (life <= days, life >= days)
    fitted = np.stack([_nearest(group, distance, rows.ok & side) for side in sides])
    listed = np.stack([_nearest(group, distance, side & (life > 0)) for side in sides])
    closest = _nearest(group, distance, np.ones(len(group), bool))
    chain, days = np.where(fitted < 0, fitted[::-1], fitted), days[closest]

    is_near = np.maximum(life[chain[0]] / days, days / life[chain[0]]) <= _NEAR
    alone = (fitted >= 0).any(0) & (is_near if extrapolate is None else extrapolate)
    # Where a failed chain is why the horizon is out of reach, its status says more.
    status = labels["status"].to_numpy(object)
    lacking = np.where(fitted[0] < 0, listed[0], listed[1])
    outside = np.where(fitted[0] < 0, "before_first_expiry", "after_last_expiry")
    verdict = np.select(
        [days <= 0, alone | (fitted >= 0).all(0), (fitted < 0).all(0), lacking >= 0],
        ["horizon_passed", "ok", status[closest], status[lacking]],
        outside,
    )
    dates = labels[["underlying", "date"]].iloc[closest].reset_index(drop=True)
    return dates.assign(days=days, status=pd.array(verdict, dtype="str")), chain.T


def expiries_around(
    rows: Labelled, horizons: Horizons, extrapolate: bool | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Each underlying, date and horizon with its status, and the positions of its two chains.

    The table has the column `days`, and `target` too if the horizons are dates.
    """
    if extrapolate not in (None, True, False):
        raise InputError(f"extrapolate is {extrapolate!r}: give True or False, or leave it out")
    group = rows.labels.groupby(["underlying", "date"], dropna=False).ngroup().to_numpy()
    tables, chains = [], []
    for horizon in horizons.values:
        table, chain = _around(rows, group, horizons.days_from(rows, group, horizon), extrapolate)
        if horizons.are_dates:
            table.insert(2, "target", horizon)
        tables.append(table)
        chains.append(chain)
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    if (table["days"] % 1 == 0).all():
        table["days"] = table["days"].astype(int)
    return table, np.stack(chains, 1).reshape(-1, 2)


@np.errstate(all="ignore")
def linear_weights(lives: np.ndarray, days: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of each of a pair of lives at the horizon, and the growth if they are the same."""
    near, far = lives.T
    later = np.where(far > near, (days - near) / (far - near), 0)
    return np.c_[1 - later, later], np.where(far > near, 1, days / near)


@np.errstate(all="ignore")
def _bracket(rows: Labelled, chain: np.ndarray, days: np.ndarray) -> Bracket:
    clock, lives = clocks(rows).take(chain[:, 0]), np.asarray(rows.life)[chain]
    near, far, ahead = map(clock.elapsed, (*lives.T, days))
    on_clock, growth = linear_weights(np.c_[near, far], ahead)
    # Chance in each day's variance averages out over the days on either side of the horizon.
    between = np.hypot(
        _TREND_DOUBT / 2, _DAY_DOUBT * np.sqrt(1 / (ahead - near) + 1 / (far - ahead))
    )
    beyond = np.hypot(
        _RATE_DOUBT * np.log(growth), _DAY_DOUBT * np.abs(1 / near - 1 / ahead) ** 0.5
    )
    doubt = np.where(far > near, between, beyond)
    return Bracket(chain, linear_weights(lives, days)[0], on_clock, growth, doubt)


def named_expiries(rows: Labelled, chain: np.ndarray, ok: np.ndarray) -> dict[str, pd.Series]:
    """The columns near_expiry and far_expiry for a `Bracket`'s chains, blank unless `ok`."""
    near, far = (pd.Series(side).where(ok) for side in rows.labels["expiry"].to_numpy()[chain.T])
    return {"near_expiry": near, "far_expiry": far}


@jax.jit
def _blend(
    pair: Distribution, in_time: Array, on_clock: Array, growth: Array, lean: Array
) -> tuple[Distribution, Interpolation]:
    """Blend by a `Bracket`'s weights. `lean` multiplies the near expiry's odds in the shape."""
    mean, variance, signed = pair._moments()[0], pair.term_variance(), pair._signed.any(-1)
    # A price that can be negative has no logarithm, so there the forward itself is linear in time.
    forward = jnp.where(signed, (in_time * mean).sum(-1), jnp.prod(mean**in_time, -1))
    of_price = lax.cond(signed.any(), lambda: pair._moments()[1], lambda: jnp.zeros_like(variance))
    variance = jnp.where(signed[..., None], of_price, variance)
    near, far = jnp.moveaxis(on_clock * variance, -1, 0)
    total = near + far
    lent = lean * near * jnp.clip(variance[..., 0] / (_DYING * total) - 1, 0, 1)
    share = jnp.stack([lent, far], -1) / (lent + far)[..., None]

    def lending(leaf: Array) -> Array:
        """Even with no share, a dying contract's tails could overflow when they are stretched."""
        return jnp.where((lent > 0).reshape(-1, *[1] * (leaf.ndim - 1)), leaf, leaf[:, 1:])

    pair, mean, variance = jax.tree.map(lending, (pair, mean, variance))
    mix = Interpolation(share, growth * total / (share * variance).sum(-1), mean, variance, forward)
    return pair.blended(mix)[...], mix


def _strike_range(rows: Labelled, chain: np.ndarray, mix: Interpolation) -> np.ndarray:
    ends = rows.strike_range()[:, chain]
    stretch = mix.stretch
    with np.errstate(all="ignore"):
        by_ratio = mix.forward * np.prod((ends / mix.mean) ** (mix.share * stretch), -1)
    by_difference = mix.forward + (mix.share * stretch * (ends - mix.mean)).sum(-1)
    return np.where(rows.distribution._signed[chain].any(-1), by_difference, by_ratio)


def _targets(dates: pd.DataFrame) -> np.ndarray:
    """The moment that each row of `expiries_around` describes."""
    if "target" in dates:
        return dates["target"].to_numpy("datetime64[s]")
    start, days = dates["date"].to_numpy("datetime64[s]"), dates["days"].to_numpy()
    timed = (start > start.astype("datetime64[D]")).any()
    return start + np.round((days if timed else np.round(days)) * 86_400).astype("timedelta64[s]")


def at_horizon(
    rows: Labelled, days: Ahead | Horizons, extrapolate: bool | None, columns: list[str] = BRIEF
) -> tuple[Labelled, pd.DataFrame, Bracket]:
    """The distributions at the horizons, their table, and the expiries that they come from."""
    horizons = horizons_of(days)
    dates, chain = expiries_around(rows, horizons, extrapolate)
    bracket = _bracket(rows, chain, life := dates["days"].to_numpy(float))
    weights = bracket.in_time, bracket.on_clock, bracket.growth, np.ones(len(chain))
    batch, mix = rows.compute(_blend, rows.distribution[chain], *weights, width=NODES, axis=0)
    found = Labelled(
        dates[["underlying", "date", *horizons.label, "status"]],
        batch,
        mix.forward,
        _targets(dates),
        partial(_strike_range, rows, chain, mix),
        np.array(joined_flags(*rows.flags[chain.T]), object),
        device=rows.device,
        life=life,
        horizon="" if horizons.is_list else horizon_words(*horizons.values),
    )
    unheld = [np.isnan(leaf.reshape(len(leaf), -1)).any(1) for leaf in jax.tree.leaves(batch)]
    found = found.failing(np.any(unheld, 0), "too_wide")
    found = found.flagged("extrapolated", bracket.growth != 1)
    table = found.table(statistics("log_return", columns))
    signed, table = table["status"] != found.labels["status"], with_volatility(table, found)
    if signed.any():
        table.loc[signed, ["status", *columns]] = found.table(statistics("price", columns))
    table["forward"] = np.where(found.ok, mix.forward, np.nan)
    table = table.assign(
        **named_expiries(rows, chain, found.ok),
        flags=pd.array(found.flags, dtype="str"),
        of=np.where(signed, "price", "log_return"),
    )
    names = dates.drop(columns="status")
    return found, names.join(table.drop(columns=names.columns, errors="ignore")), bracket


def _doubted(bracket: Bracket, count: int, seed: int) -> list[np.ndarray]:
    """The weights for `_blend` of each row's draws in turn, with what the expiries leave open."""
    # Every row has the same scores, so that its band does not depend on the other rows.
    scores = np.tile(scipy.special.ndtri((np.arange(count) + 0.5) / count), (2, 1))
    timing, shape = np.tile(
        np.random.default_rng(seed).permuted(scores, axis=1), len(bracket.chain)
    )
    in_time, on_clock, growth, doubt = (np.repeat(each, count, 0) for each in bracket[1:])
    is_between = on_clock[:, 1] > 0
    later = scipy.special.expit(scipy.special.logit(on_clock[:, 1]) + doubt * timing)
    growth = growth * np.exp(np.where(is_between, 0, doubt * timing))
    return [in_time, np.c_[1 - later, later], growth, np.exp(_SHAPE_DOUBT * shape)]


def _blended_draws(bracket: Bracket, seed: int, chains: Draws, rows: np.ndarray) -> Distribution:
    """Blend the draws of the two expiries, pair by pair, as the fits themselves were blended."""
    both = chains(bracket.chain[rows].ravel())
    pairs = flattened(jax.tree.map(lambda leaf: leaf.swapaxes(1, 2), by_row(both, len(rows))))
    with np.errstate(all="ignore"):
        weights = _doubted(bracket.take(rows), both.batch_shape[1], seed)
        return by_row(over_rows(_blend, pairs, *weights, width=NODES, axis=0)[0], len(rows))


def draws_at_horizon(bracket: Bracket, rows: Labelled, chains: Intervals) -> Intervals:
    """The intervals of a horizon's rows, from those of the chains that it is blended from."""
    for side in bracket.chain.T:
        rows = rows.failing(~chains.rows.ok[side], chains.rows.labels["status"].to_numpy()[side])
    rejected = chains.rows.has_flag("model_rejected")[bracket.chain].any(1)
    seed = int(chains.follow_on)  # what lies between the expiries is guessed afresh each day
    models: list[Draws] = [partial(_blended_draws, bracket, seed, each) for each in chains.models]
    given = {each.name: getattr(chains, each.name) for each in fields(chains) if each.init}
    given |= {"rows": rows.flagged("model_rejected", rejected), "models": models}
    with np.errstate(all="ignore"):
        return ExtrapolatedIntervals(**given, stretch=np.abs(np.log(bracket.growth)))
