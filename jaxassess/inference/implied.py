"""What the priors alone say about the stock."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxassess.display import TableSet, frame_rows
from jaxassess.errors import InputError
from jaxassess.inference import evaluate, mode
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.verdict import SHORTFALL_LIMIT
from jaxassess.model.assessment import Model, setup_of
from jaxassess.model.parameters import priors
from jaxassess.model.parameters.table import EstimatedScalar
from jaxassess.model.quantities import HEADLINE
from jaxassess.model.recruitment.settings import PRODUCTIVITIES, SCALES
from jaxassess.model.setup import Setup, conditioned_on_catch
from jaxassess.population.life import F_LIMIT
from jaxassess.settings.priors import Domain
from jaxassess.tables.table import Floats

if TYPE_CHECKING:
    import pandas as pd


class ImpliedPriors(TableSet):
    """`draws` has a row for each feasible draw from the priors, and a column for each quantity.

    `summary` gives the share of all draws that were `infeasible` (Fmsy past Fmax), the share of
    the rest whose stock `collapsed` under the catches, and the parameters `held` at one value
    because a flat prior cannot be drawn from.
    """

    @property
    def draws(self) -> pd.DataFrame:
        return self.tables["draws"]

    def _heading(self) -> list[str]:
        held, collapsed = ", ".join(self.summary["held"]), self.summary["collapsed"]
        return [
            f"{self.summary['infeasible']:.1%} of the prior is infeasible"
            + f"; of the rest, {collapsed:.1%} could not have given the catches" * (collapsed >= 0),
            *[f"Held at one value, having flat priors: {held}"] * bool(held),
        ]

    def _rows(self) -> list[list[str]]:
        table = self.draws.filter([*HEADLINE, "final_depletion"]).quantile(
            [0.5, 0.025, 0.975], interpolation="nearest"
        )
        return frame_rows(table.set_axis(["median", "2.5%", "97.5%"]).T.reset_index(names=""))


def _draw(parameter: EstimatedScalar, uniform: Floats) -> Floats | None:
    prior = parameter.prior
    if (distribution := priors.frozen(prior)) is None:
        return None
    low, high = distribution.cdf([prior.lower, prior.upper])
    return distribution.ppf(low + uniform * (high - low))


def draw_vectors(
    setup: Setup, centre: Floats, count: int, random: np.random.Generator
) -> tuple[Floats, np.ndarray, list[str]]:
    """[draw, parameter] from the priors; which are feasible; and who stayed at `centre`."""
    x, held, fmsy = np.tile(centre, (count, 1)), [], None
    for column, parameter in enumerate(setup.scalars):
        if parameter.replaces_conditional:
            continue
        if parameter.name == "fmsy" and parameter.prior.prior == "flat":  # its range is finite
            limit = F_LIMIT if setup.problem.harvest == "continuous" else 1.0
            parameter = parameter._replace(prior=parameter.prior.within(Domain(0.0, limit)))
        if (values := _draw(parameter, random.random(count))) is None:
            held.append(parameter.name)
        elif parameter.name == "fmsy":
            fmsy = column, values - parameter.prior.lower
        else:
            x[:, column] = [parameter.to_vector(value) for value in values]
    found, feasible = evaluate.evaluate(setup.problem, x)[0], np.ones(count, bool)
    if fmsy is not None:
        room = found.checks.fmsy_room
        feasible = fmsy[1] < room
        x[feasible, fmsy[0]] = priors.unsqueeze(fmsy[1][feasible], room[feasible])
    for process in setup.problem.processes:
        span = setup.problem.layout.span(process.name)
        x[:, span] = found.process_sd[process.name][:, None] * random.standard_normal(
            x[:, span].shape
        )
    return x, feasible & (found.checks.inverse_kappa > -1e-9), held


def implied_priors(model: Model | Fit, *, draws: int = 4000, seed: int = 1) -> ImpliedPriors:
    """Draw from the priors and run the stock under its catches, ignoring all other data.

    A parameter with a flat, unbounded prior is held at its start, or at its mode given a fit;
    if it is a leading one, what depends on it is left out. A flat Fmsy is uniform up to its limit.
    Priors on derived quantities enter by resampling.
    """
    import pandas as pd

    if draws < 1:
        raise InputError(f"draws: expected at least 1, found {draws}")
    setup = solution_of(model).setup if isinstance(model, Fit) else setup_of(model)
    if not setup.settings.has_curve:
        raise InputError(
            f"{setup.settings.name}: with no stock-recruit curve, its priors imply nothing more"
        )
    random = np.random.default_rng(seed)
    centre = model.x if isinstance(model, Fit) else mode.ranked_starts(setup)[0]
    x, feasible, held = draw_vectors(setup, centre, draws, random)
    if not feasible.any():
        raise InputError(f"{setup.settings.name}: all {draws} draws from the priors are infeasible")
    found = evaluate.evaluate(conditioned_on_catch(setup.without_ramp()), x[feasible])[0]
    named = evaluate.scalars(setup, found)
    of_priors_alone = [
        *HEADLINE,
        "final_depletion",
        *(p.name for p in setup.scalars if p.name not in held and not p.replaces_conditional),
    ]
    frame = pd.DataFrame({name: named[name] for name in of_priors_alone})
    frame["collapsed"] = found.checks.shortfall > SHORTFALL_LIMIT
    if not set(held).isdisjoint(SCALES + PRODUCTIVITIES):  # these would only echo the held value
        echoes = {*SCALES, "ssb_msy", "final_depletion"}
        echoes |= set(PRODUCTIVITIES) if set(held) & set(PRODUCTIVITIES) else set()
        frame = frame.drop(
            columns=list(echoes - {p.name for p in setup.scalars} | echoes & set(held))
        )
    if setup.settings.has_states:  # its F is not taken from the catches
        frame = frame.drop(columns="final_depletion", errors="ignore").assign(collapsed=np.nan)
    log_weight = np.nan_to_num(found.checks.log_prior_weight, nan=-np.inf, neginf=-np.inf)
    if np.any(log_weight != 0):
        weights = np.exp(log_weight - log_weight.max())
        frame = frame.sample(
            len(frame), replace=True, weights=weights, random_state=random, ignore_index=True
        )
    summary = {
        "infeasible": float(1 - feasible.mean()),
        "collapsed": float(frame["collapsed"].mean()),
        "held": held,
    }
    return ImpliedPriors(summary, {"draws": frame})
