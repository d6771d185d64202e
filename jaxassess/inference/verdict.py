"""Whether a search found a mode that can be trusted, and if not, why, in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxassess.errors import year_spans
from jaxassess.inference import credible_msy, evaluate, misfits
from jaxassess.inference.laplace.search import EffectSpread
from jaxassess.inference.minimise import Search
from jaxassess.model.fleets.catch_shares import RECENT_YEARS
from jaxassess.model.outputs import Details, Outputs
from jaxassess.model.setup import Setup
from jaxassess.tables.table import Floats

GRADIENT_LIMIT = 1e-4
SHORTFALL_LIMIT = 1e-4
_NEAR_BOUND = 1e-5  # as a share of the range, or of the start's distance from the bound
_FLAT = 1e-4  # a standard error of 100 on a log or logit scale
_SHARES_APART = 0.01
_MORE_STEPS = "Raise fit.baranov_steps."
_HELD = 1.0  # a curvature; at a real bound it fades with the gradient
SPIKE_SD, _FALLING_SD = 5e-3, 0.05  # the second for a search that stalled on its way in


@dataclass(frozen=True, eq=False)
class Mode:
    x: Floats
    objective: float
    max_gradient: float
    hessian: Floats
    evaluations: int
    factor: Floats | None  # F Fᵀ is the inverse of the Hessian; None if that is unusable
    at_bound: np.ndarray
    spike: bool
    short: bool  # some catch was not taken
    failures: tuple[str, ...]
    cautions: tuple[str, ...]
    states: EffectSpread | None = None  # with states, the Hessian is that of the scalars alone

    @property
    def converged(self) -> bool:
        return not self.failures


def _listed(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _bound_sides(setup: Setup, x: Floats, found: Outputs) -> Floats:
    """-1 at a lower bound, 1 at an upper one, else 0."""
    sides = np.zeros(len(x))
    for i, parameter in enumerate(setup.scalars):
        prior, limit = parameter.prior, np.log(_NEAR_BOUND)
        if parameter.name == "fmsy":
            sides[i] = float(found.checks.fmsy_slack[0] < _NEAR_BOUND) - (x[i] < limit)
        elif np.isfinite(prior.upper - prior.lower):
            # A range can be far wider than the estimate is large, as 0 to 1e9 for an MSY of 1.
            low = min(parameter.to_vector(parameter.neutral), 0.0) + limit
            sides[i] = float(x[i] > -limit) - (x[i] < low)
        elif np.isfinite(prior.lower) or np.isfinite(prior.upper):
            is_scale = ".catchability" in parameter.name or parameter.name in ("msy", "r0", "ssb0")
            near = x[i] - parameter.to_vector(parameter.neutral) < limit
            unbounded_kappa = parameter.name == "kappa" and x[i] > -limit
            sides[i] = float(unbounded_kappa) - (near and not (is_scale and prior.lower == 0))
        sides[i] *= parameter.active
    return sides


def covariance_factor(hessian: Floats, free: np.ndarray) -> tuple[Floats | None, np.ndarray, bool]:
    """F with F Fᵀ the inverse of the `free` block; else who is to blame, and if it falls."""
    block, blamed = hessian[np.ix_(free, free)], np.zeros(len(free), bool)
    if not np.isfinite(block).all():
        return None, blamed, True
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(block)), 1.0))
    values, vectors = np.linalg.eigh(scale[:, None] * block * scale)
    directions = scale[:, None] * vectors
    lengths = np.linalg.norm(directions, axis=0)
    bad = (values < 1e-10) | (values < _FLAT * lengths**2)
    if bad.any():
        blamed[free] = np.linalg.norm(directions[:, bad] / lengths[bad], axis=1) > 0.1
        return None, blamed, bool(np.any(values < -1e-3 * lengths**2 - 1e-7))
    factor = np.zeros((len(free), len(values)))
    factor[free] = directions / np.sqrt(values)
    return factor, blamed, False


def _spikes(setup: Setup, found: Outputs, least: float) -> list[str]:
    """Processes whose estimated sd has collapsed."""
    return [
        process.name
        for process in setup.problem.processes
        if setup.problem.is_estimated(process.sd)
        and np.any(process.active)
        and not setup.problem.marginal
        if found.process_sd[process.name][0] < least
    ]


def _missed_catches(setup: Setup, gaps: Floats) -> Iterator[tuple[np.ndarray, str]]:
    """For each fleet with a gap between the logs of catch asked and taken: its years, and words."""
    for own, fleet in zip(gaps.T, setup.settings.fleets, strict=True):
        if (missed := np.abs(own) > SHORTFALL_LIMIT).any():
            years = year_spans(setup.years[0] + np.flatnonzero(missed))
            most = np.abs(np.expm1(-own)).max()
            yield missed, f"{fleet} is off by up to {most:.2%} of its catch, in {years}"


def _unexcused(setup: Setup, details: Details) -> Floats:
    return np.asarray(setup.problem.catches.unexcused(details.log_shortfall, details.fleet_f))


def _f_limits(setup: Setup, details: Details) -> Any:
    is_continuous = setup.problem.harvest == "continuous"
    return setup.problem.catches.f_limits if is_continuous else details.rate_limit


def _catch_cautions(setup: Setup, details: Details) -> list[str]:
    excused = np.asarray(details.log_shortfall) - _unexcused(setup, details)
    cautions = [
        f"At its `largest_f`, {words}. The stock can barely give that catch."
        for _, words in _missed_catches(setup, excused)
    ]
    is_high = details.fleet_f > 0.99 * _f_limits(setup, details)
    if setup.problem.catches.estimated is not None and np.any(is_high & (excused == 0)):
        cautions.append("An estimated F is at its limit, so the stock can barely give its catch.")
    return cautions


def _catch_failures(setup: Setup, found: Outputs, details: Details) -> list[str]:
    is_high = details.fleet_f > 0.6 * _f_limits(setup, details)
    failures = [
        f"Catch not taken: {words}. "
        + ("The stock is too small to give it." if is_high[years].any() else _MORE_STEPS)
        for years, words in _missed_catches(setup, _unexcused(setup, details))
    ]
    if found.checks.initial_deficit[0] >= 1:
        failures.append("The initial F is more than the stock could stand in equilibrium.")
    return failures


def _edge_cautions(setup: Setup, found: Outputs, details: Details) -> list[str]:
    if not setup.settings.has_curve:
        return []
    fmsy, steepness, kappa = (float(found.derived[n][0]) for n in ("fmsy", "steepness", "kappa"))
    checks = found.checks
    productivity, cautions = setup.problem.leading.productivity, []
    can_move = productivity == "fmsy" or setup.problem.is_estimated(productivity)
    if can_move and checks.inverse_kappa[0] < credible_msy.NEAR_EDGE:
        cautions.append(
            f"The fit ends on the edge of the feasible region: Fmsy ({fmsy:.3g}) is at Fmax, so "
            "kappa is infinite and steepness is 1. The data do not rule out a stock that no "
            "fishing can harm; standard errors take the edge as known. Consider a prior on kappa."
        )
    elif setup.settings.recruitment.form == "hockey-stick":
        cautions.append(
            f"Fmsy ({fmsy:.3g}) is no safe target, because {credible_msy.HOCKEY_STICK}."
        )
    elif doubt := credible_msy.flat_recruitment(setup.settings, steepness, kappa):
        only = "only" if checks.inverse_kappa[0] < credible_msy.NEAR_EDGE else "close to"
        cautions.append(
            f"Fmsy ({fmsy:.3g}) is {only} Fmax, the peak of yield per recruit, because {doubt}. "
            "It makes no allowance for recruitment falling as the stock does, so it is no safe "
            "target."
        )
    if 0 < checks.initial_deficit[0] < 1:
        cautions.append(
            "The initial F nearly collapses the stock, leaving under 1% of R0, so the unfished "
            "stock is a far extrapolation that only a penalty holds in."
        )
    if credible_msy.at_limit(float(fmsy), float(details.rate_limit)):
        cautions.append(
            f"Yield still rises at the limit on F ({fmsy:.3g}), so Fmsy and MSY are that limit "
            "and the yield there, not a peak. Advise at an SPR or depletion target instead."
        )
    return cautions


def _share_cautions(setup: Setup, details: Details) -> list[str]:
    """The default shares are those of the catch tables, which may hold only the landings."""
    fleets = setup.settings.fleets
    by_default = all(fleet.share is None for fleet in fleets.values())
    of_landings = any(fleet.catch_of == "landings" for fleet in fleets.values())
    if details.dead_catch is None or not (by_default and of_landings):
        return []
    recent = details.dead_catch[: setup.last_year - setup.years[0] + 1][-RECENT_YEARS:].sum(axis=0)
    dead = recent / (recent.sum() or np.nan)
    if not np.abs(dead - setup.problem.catches.shares[0]).max() > _SHARES_APART:
        return []
    listed = ", ".join(f"{name} {share:.3f}" for name, share in zip(fleets, dead, strict=True))
    return [
        "MSY and the advice split the dead catch among the fleets as the landings are split. With "
        f"their dead discards, the recent shares are {listed}. Give those as each fleet's `share`, "
        "unless you expect the fishery to change: MSY can differ a good deal."
    ]


def judge(
    setup: Setup, search: Search, states: EffectSpread | None = None, faults: Sequence[str] = ()
) -> Mode:
    x, gradient, hessian = (
        np.asarray(part) for part in (search.x, search.gradient, search.hessian)
    )
    found, details = evaluate.evaluate(setup.problem, x[None])
    size = len(hessian)
    names, active = np.array(setup.names[:size], object), setup.active[:size]
    steepness = np.abs(gradient) * active
    max_gradient = float(np.max(steepness, initial=0.0))
    # What the data still hold is at no bound, however small: it may have slid along a ridge.
    sides = _bound_sides(setup, x[:size], found) * ~(np.diag(hessian) > _HELD)
    # Beside a bound the gradient fades to nothing; the curvature's sign says which way is down.
    trapped = (sides != 0) & (sides * gradient > 0) & (np.diag(hessian) < -1e-12)
    trapped &= np.abs(gradient) > 1e-3 * np.exp(-np.abs(x[:size]))
    factor, blamed, saddle = covariance_factor(hessian, active & (sides == 0))
    spikes = _spikes(setup, found, SPIKE_SD if max_gradient < GRADIENT_LIMIT else _FALLING_SD)

    failures = [
        f"The sd of {name} has collapsed to zero, a spike of the joint density and no estimate. "
        'Fix that sd, give it a firmer prior, or set method = "laplace" under [fit].'
        for name in spikes
    ]
    if not np.isfinite(search.value) or not np.isfinite(max_gradient):
        failures.append("The objective is not finite at the start values; check priors and starts.")
    elif not spikes:
        if max_gradient > GRADIENT_LIMIT:
            failures.append(
                f"The gradient is not small: {max_gradient:.2g} for {names[steepness.argmax()]}, "
                f"against a limit of {GRADIENT_LIMIT:g}."
            )
        if factor is None:
            who = _listed(list(names[blamed])) or "some parameters"
            cause = f"this is no minimum in {who}" if saddle else f"the data cannot identify {who}"
            failures.append(
                f"The Hessian is not positive definite: {cause}. There are no standard errors; "
                "fix a parameter or give it a prior."
            )
        if trapped.any():
            failures.append(f"The search stuck at a bound of {_listed(list(names[trapped]))}.")
    if failures and setup.code and not (np.isfinite(search.value) and np.isfinite(hessian).all()):
        own = dict.fromkeys(f"'{each.own.label}' for {each.place}" for each in setup.code.values())
        failures.append(f"The search met a NaN, which may be from {_listed(list(own))}.")
    failures += [*faults, *_catch_failures(setup, found, details)]
    if found.checks.inverse_kappa[0] < -1e-9:
        failures.append(
            "The fixed Fmsy is past Fmax, the edge of the feasible region, at this fit."
        )

    cautions = _edge_cautions(setup, found, details) + _catch_cautions(setup, details)
    cautions += _share_cautions(setup, details) + misfits.cautions(setup, details)
    on_edge = found.checks.inverse_kappa[0] < credible_msy.NEAR_EDGE or credible_msy.at_limit(
        float(found.derived["fmsy"][0]), float(details.rate_limit)
    )
    for i in np.flatnonzero(sides):
        if not (names[i] in ("fmsy", "kappa") and sides[i] > 0 and on_edge):
            side = "upper" if sides[i] > 0 else "lower"
            cautions.append(
                f"{names[i]} is at its {side} bound ({found.parameters[0, i]:.4g}); "
                "standard errors take it as fixed there."
            )
    return Mode(
        x=x,
        objective=float(search.value),
        max_gradient=max_gradient,
        hessian=hessian,
        evaluations=int(search.evaluations),
        factor=None if spikes else factor,
        at_bound=np.pad(sides != 0, (0, len(x) - size)),
        spike=bool(spikes),
        short=not found.checks.shortfall[0] <= SHORTFALL_LIMIT,
        failures=tuple(failures),
        cautions=tuple(cautions),
        states=states,
    )
