"""A choice of modes that the stocks can pay for."""

from typing import Any

import numpy as np

from cpsched.instance.options import options_of
from cpsched.instance.shop import Ints, Shop

_PRICINGS = 40
_MOST_REPAIR_CELLS = 2e7


def thrifty_options(shop: Shop, rejected: Any) -> Ints | None:
    """An option for each operation; None if no choice within the stocks was found."""
    if "stocks" not in shop.features:
        return options_of(shop).first[:-1]
    if (key := ("thrifty", rejected.tobytes())) not in shop.memo:
        shop.memo[key] = _search(shop, rejected)
    found: Ints | None = shop.memo[key]
    return found


def _search(shop: Shop, rejected: Any) -> Ints | None:
    """Prices on the stocks first, and then single changes that lower the excess most."""
    options, rng = options_of(shop), np.random.default_rng(0)
    uses, left = options.stocks
    shares = uses * ~rejected[shop.job_of[options.operation], None] / np.maximum(left, 1e-100)
    prices = np.ones(len(left))
    for turn in range(_PRICINGS):
        chosen = np.lexsort((options.length, shares @ prices, options.operation))[
            options.first[:-1]
        ]
        total = shares[chosen].sum(axis=0)
        if (total <= 1).all():
            return chosen
        prices *= np.exp(np.clip(total - total.max(), -1, 0) * 4 / (2 + turn))
        prices /= prices.max()
    if (np.minimum.reduceat(shares, options.first[:-1]).sum(axis=0) > 1).any():
        return None
    for _ in range(int(min(_MOST_REPAIR_CELLS / shares.size, 30 * shop.size))):
        totals = total + shares - shares[chosen[options.operation]]
        excess = np.maximum(totals - 1, 0).sum(axis=1)
        stuck = excess.min() >= np.maximum(total - 1, 0).sum() - 1e-12
        option = int(rng.integers(len(excess)) if stuck else excess.argmin())
        chosen[options.operation[option]], total = option, totals[option]
        if (total <= 1).all():
            return chosen
    return None
