"""`rndjax report`: a saved run as one web page."""

from typing import Annotated

from cyclopts import Parameter

from rndjax._cli.cache_folder import use_compilation_cache
from rndjax._cli.console import say


def report(
    run: str,
    /,
    *,
    out: str = "report.html",
    underlying: Annotated[list[str] | None, Parameter(negative="")] = None,
    since: str | None = None,
    until: str | None = None,
) -> None:
    """Write a run's findings and charts as one HTML file that works offline.

    Args:
        run: A folder written by rndjax fit --out.
        out: The HTML file to write.
        underlying: Only this underlying. Repeat the flag for several.
        since: Only quotes of this date or later.
        until: Only quotes of this date or earlier.
    """
    from rndjax._fit.functions import load

    use_compilation_cache()
    load(run).report(out, underlying=underlying, since=since, until=until)
    say(f"wrote {out}")
