"""`rndjax bench`: how fast and how well this machine fits."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

from cyclopts import Parameter

from rndjax._cli.console import progress_bar, say, show_table
from rndjax._errors import InputError

Column = tuple[str, Callable[[Any], str]]

_COLUMNS: dict[str, Column] = {
    "model": ("model", str),
    "precision": ("precision", str),
    "chains": ("chains", "{:,}".format),
    "starts": ("starts", "{:,}".format),
    "chains_per_second": ("chains/s", "{:,.0f}".format),
    "seconds_per_fit": ("ms a fit", lambda seconds: f"{1e3 * seconds:.3f}"),
    "floor_seconds_per_fit": ("floor ms", lambda seconds: f"{1e3 * seconds:.4f}"),
    "compile_seconds": ("compile s", "{:.1f}".format),
    "peak_mib": ("peak MiB", "{:,.0f}".format),
    "device_peak_mib": ("device MiB", "{:,.0f}".format),
    "share_as_good_as_truth": ("good fits", "{:.1%}".format),
    "median_sd_error": ("sd error", "{:.3%}".format),
    "terms_per_fit": ("terms a fit", "{:,.0f}".format),
    "seconds_per_term": ("ns a term", lambda seconds: f"{1e9 * seconds:.3g}"),
    "floor_seconds_per_term": ("floor ns", lambda seconds: f"{1e9 * seconds:.3g}"),
}
_SECTIONS = {
    "components": "By model, from a frame of quotes to the table",
    "chains": "By size of panel (mln2)",
    "starts": "By number of starts (mln2)",
    "precision": "Steps in each precision, from one thread",
}
_KEY = """
good fits  RMSE no more than 1% above that of the true distribution, whose prices were rounded
sd error   the median error of the fitted standard deviation
term       one component at one strike in one step
floor      the erfc and exp calls alone; for a fit, shared among all cores or devices
peak       the whole process so far, with the quotes"""


def bench(
    *,
    out: str = "rndjax-bench",
    device: str | None = None,
    quick: Annotated[bool, Parameter(negative="")] = False,
) -> None:
    """Measure speed, compile time, memory and quality of fit on this machine.

    The panels are synthetic, so their true distributions are known. It takes a few minutes.

    Args:
        out: The folder for bench.json and bench.png.
        device: cpu, gpu, gpu:1 or several with commas between. Otherwise the best there is.
        quick: Smaller panels and fewer models, for rougher figures.
    """
    from rndjax._bench.figure import draw, machine_line
    from rndjax._bench.sizes import FULL, QUICK
    from rndjax._bench.suite import run_suite

    folder = _writable_folder(out)
    with progress_bar("measuring models") as advance:
        report = run_suite(QUICK if quick else FULL, device, advance)
    say(f"Synthetic panels on {machine_line(report)}")
    if (load := report["machine"]["load_average"]) is not None:
        say(f"The load average was {load:.1f} at the start: other work slows every figure.")
    for name, title in _SECTIONS.items():
        _show(title, report[name])
    say(_KEY)

    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".", dir=folder) as drafts:
        Path(drafts, "bench.json").write_text(json.dumps(report, indent=2) + "\n")
        draw(report).savefig(Path(drafts, "bench.png"), dpi=110)
        for draft in list(Path(drafts).iterdir()):
            draft.replace(folder / draft.name)
    say(f"\nwrote {folder / 'bench.json'} and {folder / 'bench.png'}")


def _writable_folder(out: str) -> Path:
    """Checked before the minutes of work, and made only after them."""
    folder = Path(out).expanduser()
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (out and nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"--out {out!r} is not a folder that you can write in: choose another")
    return folder


def _show(title: str, rows: list[dict[str, Any]]) -> None:
    columns = {key: column for key, column in _COLUMNS.items() if rows[0].get(key) is not None}
    say(f"\n{title}")
    show_table(
        [header for header, _ in columns.values()],
        [[text(row[key]) for key, (_, text) in columns.items()] for row in rows],
        left=0,
    )
