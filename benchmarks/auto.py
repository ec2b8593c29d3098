"""How often model="auto" changes its choice from one day to the next, on files of tidy quotes.

python benchmarks/auto.py panel.csv ...
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import rndjax


def flicker(quotes: pd.DataFrame) -> dict[str, float]:
    table = rndjax.fit(quotes, model="auto").table.query("status == 'ok'")
    table = table.assign(volatility=np.log(table["sd"] / table["forward"] / table["tau"] ** 0.5))
    contracts = table.groupby(["underlying", "expiry"])
    before, move = contracts["model"].shift(), contracts["volatility"].diff().abs()
    changed = (table["model"] != before)[before.notna()]
    return {
        **table["model"].value_counts(normalize=True).sort_index(),
        "changed": changed.mean(),
        "sd_move_if_changed": move.dropna()[changed].median(),
        "sd_move_otherwise": move.dropna()[~changed].median(),
    }


if __name__ == "__main__":
    panels = {Path(path).name: flicker(pd.read_csv(path)) for path in sys.argv[1:]}
    print(pd.DataFrame(panels).to_string(na_rep="", float_format="{:.1%}".format))
