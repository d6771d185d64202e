"""A covering design: few combinations, in which every pair of options meets at least once.

CI runs a few of them. `JAXASSESS_COMBINATIONS` asks for `all`, a count, or a range such as `10:20`.
"""

import os

import numpy as np

_TRIES = 10


def _row(owner, wanted, allowed, random):
    """From one wanted pair, each feature in turn takes the option that meets the most others."""
    row = random.choice(np.argwhere(wanted)).tolist()
    for feature in random.permutation(np.setdiff1d(owner, owner[row])):
        options = np.flatnonzero((owner == feature) & allowed[row].all(axis=0))
        gains = wanted[row][:, options].sum(axis=0) + random.random(len(options))
        row.append(options[gains.argmax()])
    return sorted(row)


def covering(features, apart=(), begun=()):
    """`apart` lists the pairs of (feature, option) that the model refuses. The rows of `begun`
    come first, and more are added until the pairs that they lack have met."""
    options = [(name, option) for name, own in features.items() for option in own]
    owner = np.array([[*features].index(name) for name, _ in options])
    allowed = owner[:, None] != owner
    for pair in apart:
        first, second = map(options.index, pair)
        allowed[first, second] = allowed[second, first] = False
    random, rows, wanted = np.random.default_rng(12), [*begun], allowed.copy()
    for row in begun:
        places = [options.index(pair) for pair in row.items()]
        wanted[np.ix_(places, places)] = False
    while wanted.any():
        tries = [_row(owner, wanted, allowed, random) for _ in range(_TRIES)]
        best = max(tries, key=lambda row: wanted[np.ix_(row, row)].sum())
        wanted[np.ix_(best, best)] = False
        rows.append(dict(options[at] for at in best))
    return rows


def chosen(rows, *usual):
    """The numbers of the combinations to run."""
    if (asked := os.environ.get("JAXASSESS_COMBINATIONS")) is None:
        return usual
    return range(len(rows))[slice(None) if asked == "all" else slice(*map(int, asked.split(":")))]
