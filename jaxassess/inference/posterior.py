"""The result of `sample`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jax import Array

from jaxassess.display import Printable, number
from jaxassess.inference import evaluate
from jaxassess.inference.derived import at_each
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.mixing import Mixing, ess_and_rhat
from jaxassess.inference.nuts import Draw
from jaxassess.inference.verdict import SHORTFALL_LIMIT
from jaxassess.model.assessment import Model, settings_of
from jaxassess.model.outputs import Checks, Outputs
from jaxassess.model.quantities import series_names
from jaxassess.model.setup import Setup
from jaxassess.tables.table import Floats

if TYPE_CHECKING:
    import xarray as xr

RHAT_LIMIT = 1.01
_LEAST_ESS = 400
_STATISTICS = ("lp", "energy", "acceptance_rate", "n_steps", "tree_depth", "diverging", "step_size")


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ 0.23 announces its successor on import
        import arviz
    return arviz


def portable(name: str) -> str:
    """A variable's name among the draws. netCDF would read a slash as a path."""
    return name.replace("/", "\u2215")


def numbers_in_a_draw(model: Model) -> int:
    """Roughly: the parameters in three forms, the series, and what is kept by age."""
    settings = settings_of(model)
    by_age = (2 + len([*settings.observers()])) * settings.sexes * len(model.ages)
    return 3 * len(model.parameter_names) + 7 * len(model.years) + by_age


class Marginal(NamedTuple):
    median: float
    lower: float
    upper: float
    ess: float
    rhat: float


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Printable):
    """Draws from the posterior, in the units of `Fit`.

    `draws` is an xarray Dataset over `chain` and `draw`, and `year` or `age` where they apply.
    `estimates` maps each scalar to its `median`, 95% `lower` and `upper`, `ess` and `rhat`.
    `sampler` holds the sampler's settings and health, and `fit` the mode.
    """

    fit: Fit
    converged: bool
    warnings: tuple[str, ...]
    estimates: dict[str, Marginal]
    sampler: dict[str, Any]
    _tree: xr.DataTree

    @property
    def model(self) -> Model:
        return self.fit.model

    @property
    def draws(self) -> xr.Dataset:
        return self._tree["posterior"].to_dataset()

    def derive(self, function: Callable[[Mapping[str, Any]], Any]) -> xr.DataArray:
        """[chain, draw, ...]: a function of each draw's outputs, which are as for `Fit.derive`."""
        import xarray as xr

        draws, names = self.draws, (*self.estimates, *series_names(solution_of(self).problem))
        stored = {name: draws[portable(name)].to_numpy() for name in names}
        values = at_each(function, {name: np.concatenate(each) for name, each in stored.items()})
        values = values.reshape(draws.sizes["chain"], -1, *values.shape[1:])
        dims = ("chain", "draw", *(f"dim_{axis}" for axis in range(values.ndim - 2)))
        return xr.DataArray(values, {name: draws[name] for name in dims[:2]}, dims)

    def to_arviz(self) -> Any:
        """ArviZ's own container: `InferenceData` before ArviZ 1, a `DataTree` since."""
        arviz = _arviz()
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(
                **{name: group.to_dataset() for name, group in self._tree.items()}
            )
        return self._tree.copy()

    def _heading(self) -> list[str]:
        s = self.sampler
        return [
            f"{self.model.name}: the posterior has "
            f"{'converged' if self.converged else 'NOT CONVERGED'}",
            f"{s['chains']} chains of {s['draws']} draws; {s['divergences']} divergences, "
            f"least ESS {s['min_ess']:.0f}, largest R-hat {s['max_rhat']:.3f}",
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

    def _rows(self) -> list[list[str]]:
        rows = [
            [name, *map(number, each[:3]), number(each.ess, 3), number(each.rhat)]
            for name, each in self.estimates.items()
            if not np.isnan(each.median)
        ]
        for name, (ess, rhat) in self.sampler.get("slowest_unlisted", {}).items():
            rows.append([name, "-", "-", "-", number(ess, 3), number(rhat)])
        return [["", "median", "2.5%", "97.5%", "ess", "r-hat"], *rows]


def groups_of(posterior: Posterior) -> xr.DataTree:
    """Everything that was drawn, in ArviZ's groups."""
    return posterior._tree  # noqa: SLF001


def vectors_of(posterior: Posterior) -> Floats:
    """[draw, parameter], chain after chain."""
    x = groups_of(posterior)["unconstrained_posterior"]["x"].to_numpy()
    return x.reshape(x.shape[0] * x.shape[1], x.shape[2])


def has_mixed(sampler: dict[str, Any]) -> bool:
    return bool(sampler["max_rhat"] < RHAT_LIMIT and sampler["min_ess"] >= _LEAST_ESS)


def _verdict(sampler: dict[str, Any], checks: Checks) -> tuple[list[str], list[str]]:
    failures, cautions = [], []
    if sampler["divergences"]:
        failures.append(
            f"{sampler['divergences']} draws diverged, so part of the posterior may be missed. "
            "Raise target_accept, or give weakly known parameters firmer priors."
        )
    if not sampler["max_rhat"] < RHAT_LIMIT:
        failures.append(
            f"The chains disagree: R-hat reaches {sampler['max_rhat']:.3f}, against a limit of "
            f"{RHAT_LIMIT}. Draw more, and check that no flat prior leaves the posterior improper."
        )
    if sampler["min_ess"] < _LEAST_ESS:
        failures.append(f"Too few effective draws: {sampler['min_ess']:.0f}, against {_LEAST_ESS}.")
    if sampler["retries"]:
        cautions.append(
            f"{sampler['discarded_divergences']} draws diverged, so all were thrown away and drawn "
            f"again with shorter steps ({'once' if sampler['retries'] == 1 else 'twice'}). The "
            "posterior has a narrow part that may still be under-sampled."
        )
    if sampler["retaken"]:
        cautions.append(
            f"{sampler['retaken']} of the draws diverged at first, and each was taken again with "
            "shorter steps. The posterior has a narrow part that may still be under-sampled."
        )
    if sampler["at_max_depth"] > 0.05 * len(checks.shortfall):
        cautions.append(
            f"{sampler['at_max_depth']} draws hit the longest trajectory, so mixing is slow."
        )
    if (short := np.mean(checks.shortfall > SHORTFALL_LIMIT)) > 0:
        cautions.append(f"In {short:.2%} of draws the stock could not give all of a past catch.")
    return failures, cautions


def _variables(setup: Setup, found: Outputs) -> dict[str, tuple[tuple[str, ...], Floats | Array]]:
    variables: dict[str, tuple[tuple[str, ...], Floats | Array]] = {}
    for name in series_names(setup.problem):
        variables[name] = (("year",), evaluate.series(setup, found, name))
    for name, values in found.deviations.items():
        if name == "initial_deviations":
            variables[name] = (("age",), values[:, :, 0])
        elif name.endswith(".f_at_age"):
            variables[name] = (("year", "age"), values)
        elif values.shape[2] == 1:
            variables[name] = (("year",), values[:, :, 0])
        else:
            variables[name] = (("year", f"{name}_age"), values)
    for name, values in found.at_age.items():
        has_sexes = setup.settings.sexes > 1
        variables[name] = (("sex", "age"), values) if has_sexes else (("age",), values[:, 0])
    return variables


def _worst(estimates: dict[str, Marginal], mixed: Mixing) -> dict[str, Any]:
    """The sampler's headline. A deviation that sets it gets a row of its own in the table."""
    listed = {
        name: each for name, each in estimates.items() if not np.isnan(each.median + each.ess)
    }
    ess = {name: each.ess for name, each in listed.items()}
    rhat = {name: each.rhat for name, each in listed.items()}
    for name in mixed.ess.keys() - listed.keys():
        ess[name], rhat[name] = mixed.ess[name], mixed.rhat[name]
    slowest = min(sorted(ess), key=ess.__getitem__), max(sorted(rhat), key=rhat.__getitem__)
    return {
        "min_ess": ess[slowest[0]],
        "max_rhat": rhat[slowest[1]],
        "slowest_unlisted": {
            name: [ess[name], rhat[name]] for name in slowest if name not in listed
        },
    }


def collect(fit: Fit, found: Draw, mixed: Mixing, sampler: dict[str, Any]) -> Posterior:
    """Label the sampler's draws, and add what is derived from them."""
    import xarray as xr

    setup, (chains, draws, size) = solution_of(fit).setup, found.x.shape
    outputs = evaluate.evaluate(setup.problem.without_ramp(), np.reshape(found.x, (-1, size)))[0]
    scalars = evaluate.scalars(setup, outputs)
    scalars |= {name: np.asarray(each) for name, each in (outputs.at_own_selectivity or {}).items()}
    # The sampler integrates over each conditional q, so q is drawn here, given the stock.
    random = np.random.default_rng([sampler["seed"], 1])
    for name, sd in evaluate.conditional_sds(setup, outputs).items():
        scalars[name] = scalars[name] * np.exp(sd * random.standard_normal(len(sd)))
    variables = {name: ((), values) for name, values in scalars.items()} | _variables(
        setup, outputs
    )
    lead, axes = ("chain", "draw"), {"chain": np.arange(chains), "draw": np.arange(draws)}
    labels: dict[str, Any] = {"year": list(setup.years), "age": list(fit.model.ages)}
    labels |= {"sex": ["female", "male"]} if setup.settings.sexes == 2 else {}
    for key, observer in setup.settings.observers():
        if (given := observer.selectivity_deviations) is not None and given.on == "ages":
            low, high = given.age_range or setup.settings.ages
            labels[f"{key}.selectivity_deviations_age"] = list(range(low, high + 1))

    groups = {
        "posterior": xr.Dataset(
            {
                portable(name): (
                    (*lead, *map(portable, dims)),
                    values.reshape(chains, draws, *values.shape[1:]),
                )
                for name, (dims, values) in variables.items()
            },
            axes | {portable(name): values for name, values in labels.items()},
        ),
        "unconstrained_posterior": xr.Dataset(
            {"x": ((*lead, "parameter"), found.x)}, axes | {"parameter": list(setup.names)}
        ),
        "sample_stats": xr.Dataset(
            {name: (lead, getattr(found, name)) for name in _STATISTICS}, axes
        ),
    }
    table = np.column_stack(list(scalars.values()))
    finite = np.isfinite(table).all(axis=0)
    quantiles = np.quantile(table, [0.5, 0.025, 0.975], axis=0, method="nearest")
    quantiles[:, finite] = np.quantile(table[:, finite], [0.5, 0.025, 0.975], axis=0)
    rows = np.vstack([quantiles, *ess_and_rhat(table.reshape(chains, draws, -1))]).T
    estimates = {name: Marginal(*map(float, row)) for name, row in zip(scalars, rows, strict=True)}
    sampler = sampler | _worst(estimates, mixed)
    failures, cautions = _verdict(sampler, outputs.checks)
    return Posterior(
        fit=fit,
        converged=not failures,
        warnings=(*failures, *cautions),
        estimates=estimates,
        sampler=sampler,
        _tree=xr.DataTree.from_dict(groups),
    )
