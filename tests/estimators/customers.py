"""Generated customer tables."""

import numpy as np
import pandas as pd


def customers(n=1500, seed=0):
    """A table with columns of every kind, and a response that depends on some of them."""
    rng = np.random.default_rng(seed)
    region = rng.choice(["north", "south", "Zürich"], n)
    member = rng.random(n) < np.where(region == "north", 0.8, 0.2)
    spend = rng.lognormal(3 + member, 0.5).round(2)
    table = pd.DataFrame(
        {
            "customer_id": [f"C{i:05}" for i in range(n)],
            "region": region,
            "member": member,
            "spend": spend,
            "children": rng.integers(0, 4, n),
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D"),
            "country": "CH",
        }
    )
    odds = np.exp(-2.5 + 1.2 * member + 0.02 * spend.clip(0, 100) - 1.0 * (region == "south"))
    responded = np.where(rng.random(n) < odds / (1 + odds), "yes", "no")
    return table, pd.Series(responded, name="responded")


def blank(table, share, seed=0, gap=None):
    hidden = np.random.default_rng(seed).random(table.shape) < share
    cells = table.to_numpy(dtype=object, copy=True)
    cells[hidden] = gap
    return pd.DataFrame(cells, columns=table.columns, dtype=object)
