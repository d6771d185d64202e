"""A place in the vector for the scalars that are often freed and fixed, whichever they are now.

One that is fixed has both its bounds at its value, and is not active.
"""

from dataclasses import replace

import numpy as np

from jaxassess.model.parameters.layout import Layout
from jaxassess.model.parameters.priors import Priors
from jaxassess.model.problem import Problem
from jaxassess.population.pytree import leaf

# Not all of them: the slopes in growth, weight and maturity would cost more than they save.
_OFTEN_FREED = {"natural_mortality", "survival", "selectivity", "length_selectivity", "retention"}


def _is_often_freed(problem: Problem, name: str) -> bool:
    of_the_curve = (problem.leading.scale, problem.leading.productivity, "recruitment.sd")
    return name in of_the_curve or not _OFTEN_FREED.isdisjoint(name.split("."))


def _all_fixed(names: tuple[str, ...], fixed_names: tuple[str, ...], like: Layout) -> Layout:
    zeros = leaf(np.zeros(len(names)))
    prior = Priors(table=leaf(np.zeros((len(like.prior.table), len(names)))))
    arrays = {"lower": zeros, "upper": zeros, "active": zeros, "flat_in_log": zeros}
    fixed = leaf(np.zeros(len(fixed_names)))
    return replace(like, names=names, fixed_names=fixed_names, fixed=fixed, prior=prior, **arrays)  # type: ignore[arg-type]


def laid_out_as(problem: Problem, other: Layout) -> Problem:
    """With the scalars of `other`, which has all of its own. Any more are not active."""
    own, place = problem.layout, {name: at for at, name in enumerate(other.names)}
    values = dict(zip(own.fixed_names, np.asarray(own.fixed).tolist(), strict=True))
    estimated = [place[name] for name in own.names]
    held = {place[name]: value for name, value in values.items() if name in place}

    def placed(ours: object, rest: object) -> np.ndarray:
        found = np.array(rest)
        found[..., estimated] = ours
        return found

    lower, upper = placed(own.lower, other.lower), placed(own.upper, other.upper)
    lower[[*held]] = upper[[*held]] = [*held.values()]
    own_priors = tuple(sorted((estimated[at], code) for at, code in own.prior.own))
    table = placed(own.prior.table, np.zeros_like(other.prior.table))
    layout = replace(
        own,
        names=other.names,
        fixed_names=other.fixed_names,
        fixed=leaf(
            [values.get(*pair) for pair in zip(other.fixed_names, other.fixed, strict=True)]
        ),
        lower=leaf(lower),
        upper=leaf(upper),
        active=leaf(placed(own.active, np.zeros(len(place)))),
        flat_in_log=leaf(placed(own.flat_in_log, np.zeros(len(place)))),
        prior=Priors(table=leaf(table), own=own_priors),
    )
    if (pin := problem.pin) is not None:
        on_scalars, on_derived = np.split(np.asarray(pin.choice), [len(own.names)])
        pin = replace(
            pin, choice=leaf(np.append(placed(on_scalars, np.zeros(len(place))), on_derived))
        )
    return replace(problem, layout=layout, pin=pin)


def with_more_scalars(problem: Problem) -> Problem:
    """They are in alphabetical order, which freeing one does not change."""
    own = problem.layout
    joining = {name for name in own.fixed_names if _is_often_freed(problem, name)}
    names, fixed_names = sorted({*own.names, *joining}), sorted({*own.fixed_names} - joining)
    return laid_out_as(problem, _all_fixed(tuple(names), tuple(fixed_names), own))
