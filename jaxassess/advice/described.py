"""The forecast's assumptions, in words."""

from collections.abc import Iterator

import pandas as pd

from jaxassess.advice.draws import Draws
from jaxassess.advice.framework import AdvicePlan
from jaxassess.display import plain_number
from jaxassess.errors import year_spans
from jaxassess.model.schedules.schedule import has_later_rows
from jaxassess.model.states.settings import MEAN_RECRUITMENT_YEARS
from jaxassess.settings.advice import LAST_F, Intermediate


def _years(span: tuple[int, int]) -> str:
    return year_spans(range(span[0], span[1] + 1))


def _by_fleet(amounts: dict[str, float]) -> str:
    return ", ".join(f"{name} {plain_number(amount)}" for name, amount in amounts.items())


def _relative_f(given: tuple[int, int] | dict[str, float]) -> str:
    return _by_fleet(given) if isinstance(given, dict) else f"the mean of {_years(given)}"


def intermediate_words(year: Intermediate) -> str:
    if year.by_fleet:
        what = "F" if year.catch is None else "landings" if year.landed else "catches"
        units = " (each in its fleet's units)" * (year.catch is not None)
        return f"{what} of {_by_fleet(year.by_fleet)}{units}"
    if year.catch is not None:
        return f"a catch of {plain_number(year.catch)}"
    if year.f == LAST_F:
        return "F stays as it last was"
    return f"F = {year.f:g}" if year.fbar is None else f"mean F = {year.fbar:g}"


def _recruitment(plan: AdvicePlan) -> str:
    given, setup = plan.settings, plan.setup
    if given.recruitment_years is None or given.future_recruitment == "curve":
        like = f"with the mean and spread of the last {MEAN_RECRUITMENT_YEARS} years"
        return "from the fitted curve" if setup.settings.has_curve else like
    how = {"mean": "the mean of", "geometric-mean": "the geometric mean of"}
    kept = f"; {setup.years[-1]} has its own estimate" * (setup.last_seen_year > setup.last_year)
    source = (
        f"{how.get(given.future_recruitment, 'resampled from')} {_years(given.recruitment_years)}"
    )
    return f"{source}, whatever the spawning stock{kept}"


def _rows(plan: AdvicePlan, draws: Draws) -> Iterator[tuple[str, str]]:
    given, setup = plan.settings, plan.setup
    for year, each in enumerate(given.intermediate or (), start=setup.years[-1]):
        yield f"Fishing in {year}", intermediate_words(each)
    yield "Recruitment", _recruitment(plan)
    own = "each year's own row" if has_later_rows(setup.problem) else "the latest"
    biology = f"the mean of {_years(given.biology_years)}" if given.biology_years else own
    if given.biology_years and given.intermediate:
        biology += f"; in {setup.years[-1]} the stock's are the assessment's own"
    yield "Weights, maturity and M", biology
    years = given.selectivity_years or given.biology_years
    walks = ", from which F at age walks on at random" * given.fishing_noise
    yield "Selectivity", (f"the mean of {_years(years)}" if years else own) + walks
    if plan.policy.reference_sharing is not None and given.reference_relative_f is not None:
        yield "Relative F, in reference points", _relative_f(given.reference_relative_f)
    if plan.policy.sharing is not None:
        yield "Relative F", _relative_f(given.relative_f)
        for group in given.allocation:
            share = group.share / sum(each.share for each in given.allocation)
            yield f"Allocation to {', '.join(group.fleets)}", f"{share:.1%}"
    elif len(setup.settings.fleets) > 1:
        shares = zip(setup.settings.fleets, setup.problem.catches.shares[0], strict=True)
        yield "Shares of the catch", ", ".join(f"{name} {share:.0%}" for name, share in shares)
    if plan.rho is not None:
        rho = f"numbers over 1 {plan.rho['ssb']:+.3f}, and the last F over 1 {plan.rho['f']:+.3f}"
        yield "Adjustment for Mohn's rho", rho
    sources = {
        "posterior": f"{len(draws.x):,} draws from the posterior, with future noise",
        "normal": f"{len(draws.x):,} draws from the fit's normal approximation, with future noise",
        "mode": "none: the best fit, with mean recruitment",
    }
    yield "Uncertainty", sources[draws.source]


def assumptions(plan: AdvicePlan, draws: Draws) -> pd.DataFrame:
    return pd.DataFrame(_rows(plan, draws), columns=["assumption", "setting"])
