"""`rndjax fit --joint history` on a made-up history: its cost beside the default's, and its growth.

    python benchmarks/joint.py [DAYS]    # 1,000 by default

There is one underlying, with a file for each day. Every figure is of a whole command in a fresh
process, with warm caches of compiled kernels and bytecode.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

from archive import measure, show, start

STRIKES, EXPIRIES = 25, 8
LAST_DAY = "2023-10-31"  # the end of a month, when a new day depends on the most earlier ones
JOINT = "--joint", "history"


def write(days: int, folder: Path) -> None:
    """Monthly expiries of two lognormals, whose level, width and skew wander; with noisy prices."""
    import numpy as np
    import pandas as pd
    from scipy.signal import lfilter
    from scipy.special import ndtr

    random, dates = np.random.default_rng(0), pd.bdate_range(end=LAST_DAY, periods=days)
    expiries = pd.date_range(dates[0], periods=days + EXPIRIES, freq="WOM-3FRI")
    day, ahead, sign, place = np.indices((days, EXPIRIES, 2, STRIKES)).reshape(4, -1)
    expiry = expiries[expiries.searchsorted(dates + pd.Timedelta(days=7))[day] + ahead]
    level, width, skew = lfilter([0.02], [1, -0.98], random.normal(size=(3, days)))[:, day]
    tau, sign = (expiry - dates[day]).days.to_numpy() / 365, 1 - 2 * sign
    forward, sigma = (500 * np.exp(level)).round(2), 0.2 * np.exp(width) * np.sqrt(tau)
    strike = (forward * np.exp(sigma * (place - STRIKES // 2) / 5)).round()
    low, price = np.exp(sigma * (skew - 0.6)), random.normal(0, 0.03, len(day))
    for share, mean, sd in (0.25, low, 1.6 * sigma), (0.75, (1 - 0.25 * low) / 0.75, sigma):
        d1 = np.log(forward * mean / strike) / sd + sd / 2
        value = forward * mean * ndtr(sign * d1) - strike * ndtr(sign * (d1 - sd))
        price += share * sign * value * np.exp(-0.03 * tau)
    quotes = pd.DataFrame({"underlying": "U", "date": dates[day], "expiry": expiry}).assign(
        type=np.where(sign > 0, "C", "P"),
        strike=strike,
        price=price.round(2),
        forward=forward,
        rate=0.03,
    )
    folder.mkdir()
    for date, rows in quotes.groupby("date"):
        rows.to_csv(folder / f"{date:%Y-%m-%d}.csv", index=False)


def kill_at_next_commit(words: list, run: Path) -> None:
    manifest = run / "run.json"
    before, process = manifest.read_bytes(), start(words)
    while process.poll() is None and manifest.read_bytes() == before:
        time.sleep(0.005)
    process.kill()
    process.communicate()
    if process.returncode == 0:
        raise SystemExit("the command ended before it could be killed")


def main(days: int, folder: Path) -> None:
    def fit(source: str, run: str, *flags: str) -> list:
        return [folder / source, "--out", folder / run, *flags]

    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ.setdefault("PYTHONPYCACHEPREFIX", str(folder / "bytecode"))
    # In a process of its own, since a child's peak memory begins at its parent's size.
    subprocess.run([sys.executable, __file__, "write", str(days + 1), folder / "days"], check=True)
    *earlier, last = sorted((folder / "days").iterdir())
    last.rename(folder / last.name)
    (folder / "tenth").mkdir()
    for file in earlier[: days // 10]:
        shutil.copy(file, folder / "tenth")
    measure(fit("tenth", "warm", *JOINT))

    print(f"{'':40}{'wall s':>8}{'CPU s':>8}{'caller':>8}{'its MB':>8}")
    tenth = show(f"{days // 10:,} days, joint", measure(fit("tenth", "short", *JOINT)))
    plain = show(f"{days:,} days, each chain alone", measure(fit("days", "plain")))
    joint = show(f"{days:,} days, joint", measure(fit("days", "grown", *JOINT)))
    shutil.copytree(folder / "grown", folder / "killed")
    (folder / last.name).rename(last)
    added = show(f"one more day, {last.stem}", measure(fit("days", "grown")))
    kill_at_next_commit(fit("days", "killed"), folder / "killed")
    resumed = show("that day again, after a kill", measure(fit("days", "killed")))

    print()
    for label, cost, base, target in (
        ("joint / alone", joint, plain, "at most 2"),
        ("ten times the days", joint, tenth, "at most 11"),
        ("one more day / first run", added, joint, "under 0.1"),
        ("the same after a kill", resumed, joint, "under 0.1"),
    ):
        wall, cpu = cost.wall / base.wall, cost.cpu / base.cpu
        print(f"{label}: {wall:.3f} wall, {cpu:.3f} CPU (target: {target})")
    print(f"peak memory, ten times the days: {joint.megabytes / tenth.megabytes:.2f}")

    import rndjax

    quotes = rndjax.load(folder / "short").quotes.drop(
        columns=["used", "reason", "fitted", "error"]
    )
    alone, together = (
        min(timeit.repeat(partial(rndjax.fit, quotes, joint=joint), number=1, repeat=3))
        for joint in (False, "history")
    )
    print(f"joint / alone, from a frame of {days // 10:,} days: {together / alone:.1f} wall")
    grown, killed = (rndjax.load(folder / run).table for run in ("grown", "killed"))
    print(f"after the kill: {'identical' if grown.equals(killed) else 'DIFFERENT'}")


if __name__ == "__main__":
    words = sys.argv[1:]
    if words[:1] == ["write"]:
        write(int(words[1]), Path(words[2]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(int(words[0]) if words else 1000, Path(scratch))
