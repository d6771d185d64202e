"""A basis made ready for use: with the parts that take refits, draws or a simulation."""

from typing import NamedTuple, TypedDict

import numpy as np
from scipy import special

from jaxassess.advice import status
from jaxassess.advice.basis import Basis
from jaxassess.advice.draws import Draws, draws_of
from jaxassess.advice.ices.points import IcesPoints, ices_points
from jaxassess.advice.policy import BUFFERED_YEARS, Policy, policy_for
from jaxassess.errors import InputError
from jaxassess.inference import peels
from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.posterior import Posterior
from jaxassess.inference.solution import Solution
from jaxassess.model.setup import Setup
from jaxassess.population.pytree import leaf
from jaxassess.settings.advice import AdviceSettings, RhoAdjustment
from jaxassess.tables.table import Floats

_MOST_SD = 2.0  # to which that of the overfishing limit grows


class Rho(TypedDict):
    """Mohn's rho, as the advice adjusts for it."""

    ssb: float
    f: float


class AdvicePlan(NamedTuple):
    fit: Fit
    basis: Basis
    policy: Policy
    rho: Rho | None = None
    ices: IcesPoints | None = None

    @property
    def settings(self) -> AdviceSettings:
        return self.basis.settings

    @property
    def solution(self) -> Solution:
        return solution_of(self.fit)

    @property
    def setup(self) -> Setup:
        return self.solution.setup

    @property
    def rule_name(self) -> str:
        """As `project` takes it."""
        given = self.settings
        if given.framework == "ices":
            return "ices"
        return given.rule if given.council == "pacific" else given.council

    @property
    def year(self) -> int:
        """The year that the advice is for."""
        return self.setup.years[-1] + len(self.settings.intermediate or ())


def _rho(fit: Fit, given: RhoAdjustment) -> Rho:
    if given.ssb is not None:
        return {"ssb": given.ssb, "f": given.f or 0.0}
    if given.peels > peels.most_peels(fit.model):
        raise InputError(f"advice.rho_adjustment.peels: there are too few years for {given.peels}")
    found = peels.peeled(fit, given.peels, progress=False)
    if failed := sum(not peel.mode.converged for peel in found):
        raise InputError(
            f"advice.rho_adjustment: {failed} of {given.peels} peels did not converge. Run "
            "`diagnose`, and state the values to use, as in { ssb = 0.3, f = -0.2 }"
        )
    rho = peels.rho_by_series(fit, found)
    return {"ssb": rho["ssb"], "f": float(np.nan_to_num(rho.get("fbar", rho["f"])))}


def _for_draws(policy: Policy, draws: Draws | None) -> Policy:
    if draws is None or draws.anchor is None:
        return policy
    return policy._replace(anchor=leaf(draws.anchor))


def needs_draws_for_p_star(given: AdviceSettings) -> bool:
    is_pacific = given.framework == "us" and given.council == "pacific"
    return is_pacific and given.buffer is None and given.ofl_sd is None


def overfishing_limits(plan: AdvicePlan, draws: Draws, seed: int) -> tuple[Floats, float]:
    """Each draw's, and the one that the advice shows. The plan has no buffer yet."""
    if not draws.are_random:
        raise InputError(
            "advice.p_star: needs the spread of the overfishing limit, and this fit gives no "
            "draws. Give ofl_sd or buffer, or advise from a posterior"
        )
    limits = status.stock_statuses(draws, _for_draws(plan.policy, draws), seed).next_year.abc
    shown = np.median(limits)
    if plan.settings.intermediate and draws.source == "normal":
        # A fit's limit is at mean recruitment, which noise in those years puts above the median.
        shown = status.stock_statuses(draws_of(plan.fit, 0, seed), plan.policy, seed).next_year.abc[
            0
        ]
    return np.asarray(limits), float(shown)


def p_star_buffer(limits: Floats, shown: float, p_star: float) -> float:
    """The ABC is the catch whose chance of being above the true limit is P*."""
    return float(np.clip(np.quantile(limits, p_star) / shown, 1e-12, 1.0)) if shown > 0 else 1.0


def _buffers(plan: AdvicePlan, result: Fit | Posterior, draws: Draws | None, seed: int) -> Floats:
    given, years = plan.settings, plan.year + np.arange(BUFFERED_YEARS)
    if isinstance(given.buffer, dict):
        listed = sorted((int(year), share) for year, share in given.buffer.items())
        latest = np.searchsorted([year for year, _ in listed], years, "right") - 1
        return np.array([share for _, share in listed])[latest.clip(0)]
    if given.buffer is not None:
        return np.full(len(years), given.buffer)
    if given.ofl_sd is None:
        draws = draws or draws_of(result, given.draws, seed)
        return np.full(
            len(years), p_star_buffer(*overfishing_limits(plan, draws, seed), given.p_star)
        )
    # The assessment is made in the year after its data, and starts to age a year after that.
    age = np.maximum(years - plan.setup.years[-1] - 1, 0)
    sd = np.minimum(given.ofl_sd * (1 + given.ofl_sd_growth * age), max(_MOST_SD, given.ofl_sd))
    return np.exp(sd * special.ndtri(given.p_star))


def plan_for(
    result: Fit | Posterior,
    basis: Basis,
    seed: int = 1,
    draws: Draws | None = None,
    needs_target: bool = True,
) -> AdvicePlan:
    """`draws` are those that it will be used on, if they are not just the mode.

    Unless it `needs_target`, the P* buffer and ICES's points are not worked out.
    """
    fit, given = fit_of(result), basis.settings
    policy, rho, ices = policy_for(solution_of(fit).setup, basis, fit), None, None
    if given.rho_adjustment is not None:
        rho = _rho(fit, given.rho_adjustment)
        policy = policy._replace(
            numbers_adjustment=leaf(1 / (1 + rho["ssb"])), f_adjustment=leaf(1 / (1 + rho["f"]))
        )
    if given.framework == "us" and given.council == "pacific" and needs_target:
        buffers = _buffers(AdvicePlan(fit, basis, policy), result, draws, seed)
        policy = policy._replace(buffer=leaf(buffers))
    if given.framework == "ices" and needs_target:
        ices = ices_points(result, given, seed)
        policy = policy._replace(
            ices={name: leaf(ices[name]) for name in ("fmsy", "btrigger", "blim")}
        )
    return AdvicePlan(fit, basis, _for_draws(policy, draws), rho, ices)
