"""`rndjax event`: what changed on a date, or what is priced in for one."""

from typing import Literal

from rndjax._cli.console import complain
from rndjax._cli.figure_file import check_figure, drawing
from rndjax._cli.saved_run import (
    Chosen,
    Switch,
    Texts,
    days_of,
    give_table,
    only_with,
    open_run,
    pool_of,
)
from rndjax._errors import InputError


def event(
    run: str,
    date: str | None = None,
    /,
    *,
    out: str | None = None,
    chosen: Chosen | None = None,
    horizon: str | None = None,
    extrapolate: bool | None = None,
    pool: Texts = None,
    priced_move: Switch = False,
    level: float | None = None,
    statistic: str | None = None,
    count: int | None = None,
    figure: str | None = None,
    expiry: str | None = None,
    of: Literal["price", "relative", "log-return", "rate"] | None = None,
) -> None:
    """Show what changed on a date, and how unusual that is. Without a date, list the largest days.

    The statistics are of the log return, and volatility is its annual sd, as a decimal.

    Args:
        run: A folder written by rndjax fit --out.
        date: The day of the event, as YYYY-MM-DD.
        out: The CSV or Parquet file to write; else CSV on standard output.
        horizon: Instead of each expiry, describe the price this many calendar days on (30, or
            30,90), or on a date.
        extrapolate: Whether to serve dates whose expiries all lie on one side of the horizon.
            Otherwise they are served if an expiry's life is within a ratio of 1.5 of it.
        pool: With --horizon or --priced-move, treat these roots as one underlying: SPX,SPXW
        priced_move: Instead give the move that earlier dates' options price in for the date.
        level: That of a band for each change; or of the priced move's, which is 0.9 unless given.
        statistic: What the largest days are ranked by; volatility unless given.
        count: How many of the largest days of each underlying; 10 unless given.
        figure: Also draw the densities before and after, to this PNG, PDF or SVG file. They are
            those of the first underlying that is chosen.
        expiry: The figure's expiry; the nearest unless given.
        of: What the figure shows; the price unless given.
    """
    from rndjax._statuses import advice_for

    only_with("--horizon DAYS", horizon is not None, extrapolate=extrapolate)
    only_with("--horizon DAYS", horizon is not None or priced_move, pool=pool)
    only_with("a date", date, priced_move=priced_move, figure=figure, level=level)
    only_with("--figure NAME.png", figure, expiry=expiry, of=of)
    if date and (statistic, count) != (None, None):
        raise InputError("--statistic and --count are for the largest days: leave out the date")
    if priced_move and (horizon, figure) != (None, None):
        raise InputError("--priced-move compares expiries: drop --horizon and --figure")
    check_figure(figure, run)
    fits = open_run(run, out, chosen)
    subject = (
        fits
        if horizon is None
        else fits.horizon(days_of(horizon), extrapolate=extrapolate, pool=pool_of(pool))
    )
    if date is None:
        table = subject.largest_days(
            statistic or "volatility", count=10 if count is None else count
        )
    elif priced_move:
        table = fits.priced_move(date, level=0.9 if level is None else level, pool=pool_of(pool))
    else:
        table = subject.event(date, level=level)
    if figure and date:
        from rndjax import plot

        with drawing(figure, out) as picture:
            scale = (of or "price").replace("-", "_")
            plot.event(subject, date, expiry=expiry, of=scale, ax=picture.subplots())
    give_table(table, out)
    for status in table["status"][table["status"] != "ok"].unique():
        complain(f"{status}: {advice_for(fits.settings)[status]}")
