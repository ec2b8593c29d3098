"""`rndjax fit` on a large shuffled file: time and memory at ten times the chains, and resuming.

    python benchmarks/archive.py [CHAINS] [FLAGS OF rndjax fit]    # 100,000 by default

Every figure is of a whole command in a fresh process, with a warm compilation cache. Memory is the
peak resident size of its largest process; CPU time includes that of its workers.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

FIT = [sys.executable, "-m", "rndjax", "fit"]
STRIKES, EXPIRIES, DATES = 25, 10, 250


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def write(chains: int, path: Path, *, correct: bool = False) -> None:
    """Two lognormals to a chain, 50 quotes rounded to a cent, all rows in random order."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv
    from scipy.special import ndtr

    random = np.random.default_rng(0)
    chain, place = np.divmod(random.permutation(chains * 2 * STRIKES), 2 * STRIKES)

    def draw(low: float, high: float) -> np.ndarray:
        return random.uniform(low, high, chains)[chain]

    days, sign = 30 * (1 + chain % EXPIRIES), np.where(place < STRIKES, 1, -1)
    forward, sigma = draw(300, 700).round(2), draw(0.15, 0.4) * np.sqrt(days / 365)
    strike = (forward * np.exp(sigma * (place % STRIKES - STRIKES // 2) / 5)).round()
    weight, high = draw(0.1, 0.4), np.exp(sigma * draw(-0.8, 0.8))
    components = (weight, high, draw(1.3, 2)), (1 - weight, (1 - weight * high) / (1 - weight), 1)
    price = 0
    for share, mean, width in components:
        d1 = np.log(forward * mean / strike) / (sigma * width) + sigma * width / 2
        value = forward * mean * ndtr(sign * d1) - strike * ndtr(sign * (d1 - sigma * width))
        price += share * sign * value * np.exp(-0.03 * days / 365)
    price += 0.01 * (correct & (chain % 100 == 0) & (place == 0))
    date = np.datetime64("2020-01-01") + (chain // EXPIRIES % DATES).astype("timedelta64[D]")
    columns = {
        "underlying": np.char.add("U", (chain // (EXPIRIES * DATES)).astype(str)),
        "date": date,
        "expiry": date + days.astype("timedelta64[D]"),
        "type": np.where(sign > 0, "C", "P"),
        "strike": strike,
        "price": price.round(2),
        "forward": forward,
        "rate": np.full(len(chain), 0.03),
    }
    csv.write_csv(pa.table(columns), path)


def make(chains: int, path: Path, *correct: str) -> Path:
    """In a process of its own, since a child's peak memory begins at its parent's size."""
    subprocess.run([sys.executable, __file__, "write", str(chains), path, *correct], check=True)
    return path


def start(command: list) -> subprocess.Popen:
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def measure(command: list) -> Cost:
    began, process = time.perf_counter(), start(command)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"this failed: {' '.join(map(str, command))}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes)


def show(label: str, cost: Cost) -> Cost:
    print(f"{label:44}{cost.wall:8.1f}{cost.cpu:8.1f}{cost.megabytes:8.0f}", flush=True)
    return cost


def kill_at_first_commit(command: list, run: Path) -> None:
    process = start(command)
    while process.poll() is None and not (run / "run.json").exists():
        time.sleep(0.01)
    process.kill()
    process.wait()


def main(chains: int, flags: list[str], folder: Path) -> None:
    def fit(source: Path, run: str, *more: str) -> list:
        return [*FIT, source, "--out", folder / run, *flags, *more]

    tenth = chains // 10
    one, small, large = (make(n, folder / f"{n}.csv") for n in (1, tenth, chains))
    measure(fit(one, "warm"))
    print(f"{'':44}{'wall s':>8}{'CPU s':>8}{'MB':>8}")
    imports = [sys.executable, "-c", "import jax, pandas"]
    pairs = [(measure(imports), measure(fit(one, f"one-{n}"))) for n in range(5)]
    bare = show("import jax, pandas (best of 5)", min(pair[0] for pair in pairs))
    single = show("one chain (best of 5)", min(pair[1] for pair in pairs))
    few = show(f"{tenth:,} chains", measure(fit(small, "plain")))
    many = show(f"{chains:,} chains", measure(fit(large, "large")))
    show(f"{chains:,} again, unchanged", measure(fit(large, "large")))
    make(chains, large, "correct")
    show(f"{chains:,} again, one in 100 corrected", measure(fit(large, "large")))
    show(f"{tenth:,} on two workers", measure(fit(small, "workers", "--workers", "2")))
    kill_at_first_commit(fit(small, "resumed"), folder / "resumed")
    shutil.copytree(folder / "resumed", folder / "killed")
    show(f"{tenth:,} resumed after a kill", measure(fit(small, "resumed")))

    import rndjax

    def table(run: str):
        return rndjax.load(folder / run).table

    print(f"\none / imports: {single.wall / bare.wall:.2f} wall, {single.cpu / bare.cpu:.2f} CPU")
    print(f"a tenth / all: {few.wall / many.wall:.3f} wall, {few.cpu / many.cpu:.3f} CPU")
    beyond = (few.cpu - single.cpu) / (many.cpu - single.cpu)
    print(f"the same without start-up (the one chain's time): {beyond:.3f} CPU")
    print(f"CPU for each further chain: {1000 * (many.cpu - single.cpu) / chains:.2f} ms")
    print(f"chains ok: {(table('large')['status'] == 'ok').sum():,} of {chains:,}")
    print(f"chains committed at the kill: {len(table('killed')):,}")
    for run in "resumed", "workers":
        change = (table(run)["rmse"] / table("plain")["rmse"] - 1).abs().max(skipna=False)
        print(f"{run}: largest relative change of RMSE from the plain run: {change:.1e}")
    stored = sum(path.stat().st_size for path in (folder / "large").rglob("*.parquet"))
    print(f"input {large.stat().st_size / 1e6:,.0f} MB, run {stored / 1e6:,.0f} MB")


if __name__ == "__main__":
    words = sys.argv[1:]
    if words[:1] == ["write"]:
        write(int(words[1]), Path(words[2]), correct=len(words) > 3)
    else:
        count = int(words.pop(0)) if words and words[0].isdecimal() else 100_000
        with tempfile.TemporaryDirectory() as scratch:
            main(count, words, Path(scratch))
