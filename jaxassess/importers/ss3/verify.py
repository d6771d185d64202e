"""An imported model, run at Stock Synthesis's estimates and compared with its results."""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.errors import InputError
from jaxassess.importers.draft import Draft
from jaxassess.importers.ss3 import priors
from jaxassess.importers.ss3.hybrid import remark_on_missed_catch
from jaxassess.importers.ss3.results import COMPONENTS, Results
from jaxassess.importers.ss3.translation import Translation
from jaxassess.inference.programs import Program
from jaxassess.model.assessment import read_model, setup_of
from jaxassess.model.data.base import Prediction, spread_of
from jaxassess.model.data.observe import observed_from
from jaxassess.model.padding.padded import own_predictions, padded
from jaxassess.model.parameters.priors import HALF_LOG_2PI, Priors, coefficients
from jaxassess.model.parameters.vector import unpack, with_exact_scalars
from jaxassess.model.problem import Problem
from jaxassess.model.quantities import quantities
from jaxassess.model.setup import Setup
from jaxassess.model.time.process import RECRUITMENT
from jaxassess.population.pytree import leaf, returned
from jaxassess.settings.priors import Prior

SSB_TOLERANCE, LIKELIHOOD_TOLERANCE = 1e-3, 0.1
_PRINTED = 1e-5  # their results have six digits


@returned
class Run(NamedTuple):
    scalars: Array
    ssb: Array
    numbers: Array  # [year, area, sex, age]
    recruits_over_r0: Array
    predictions: dict[str, Prediction]
    likelihoods: dict[str, Array]  # by data set; and by process, less that with no deviations
    derived: dict[str, Array]  # those that have priors


def _run(problem: Problem, x: Array, places: Array, natural: Array) -> Run:
    """`natural` are the values of the scalars that lie at these `places` in the vector."""
    every = unpack(problem, x)[1].natural.at[places].set(natural)
    parameters = with_exact_scalars(problem, x, every)
    observed, scalars = observed_from(problem, parameters), parameters.scalars
    found = {
        data.name: data.negative_log_likelihood(observed.predictions[data.name])
        for data in problem.data
    }
    for process in problem.processes:
        none = process.innovations_for(
            scalars, jnp.zeros(process.shape) + process.uncorrected(scalars)
        )
        own, least = (
            process.negative_log_density(scalars, each) + process.ramp_penalty(scalars, each)
            for each in (parameters.innovations[process.name], none)
        )
        found[process.name] = own - least
    years, derived = observed.path.years, quantities(problem, observed, problem.derived_prior_names)
    relative = years.recruits / observed.stock.production.curve.r0
    return Run(
        natural,
        years.ssb,
        problem.by_sex(years.numbers),
        relative,
        observed.predictions,
        found,
        derived,
    )


def run(setup: Setup, x: Any = None, natural: Any = None) -> Run:
    """At the starts that its settings give; or at a vector, with its scalars' natural values.

    The problem is padded as for a fit, so that what is checked is what would be fitted.
    """
    if x is None:
        x = np.array([*(0.0 for _ in setup.scalars), *(each.start for each in setup.effects)])
        natural = [each.start for each in setup.scalars]
    own, wider = setup.problem, padded(setup.problem)
    places, natural = wider.places[: len(setup.scalars)], np.array(natural, float)
    found = _program(wider.problem, wider.vector(x), places, natural)
    by_year = ("ssb", "numbers", "recruits_over_r0")
    return found._replace(
        predictions=own_predictions(own, found.predictions),
        **{name: getattr(found, name)[: len(own.last_year)] for name in by_year},
    )


_program = Program(_run, "the check", work=lambda *_: 0.0)


def _constant(own: Translation, data: Any, prediction: Prediction) -> float:
    """What their likelihood of a data set has beyond ours."""
    count, weight = data.mask.sum(), float(data.weight)
    if data.is_composition:
        if data.parameter is not None and data.name not in own.as_multinomials:
            return 0.0
        shares = np.where(data.observed > 0, data.observed, 1.0)
        return weight * float(
            np.sum(data.sample_size * data.mask * shares * np.log(shares)) - data.constant.sum()
        )
    sd, found = np.broadcast_to(spread_of(prediction), data.mask.shape), -count * HALF_LOG_2PI
    if (freedom := data.freedom) is not None:
        found = count * (
            math.lgamma((freedom + 1) / 2)
            - math.lgamma(freedom / 2)
            - math.log(freedom * math.pi) / 2
        )
    if data.name.endswith("catch") or not own.control.options.has_log_sds:
        found -= np.log(sd[data.mask > 0]).sum()
    if data.name in own.shifted_q:
        found += count**2 / 8 / np.sum(sd[data.mask > 0] ** -2.0)
    return weight * float(found)


def _prior_penalty(prior: Prior, value: float) -> float:
    """Theirs are 0 at the centre that the control file gives; but a gamma is the whole density."""
    first, second = prior.numbers
    centre = math.exp(first - second**2) if prior.prior == "lognormal" else prior.typical
    if centre is None:
        return 0.0
    density = Priors(table=leaf(coefficients([prior, prior])), own=()).log_density(
        leaf([value, centre])
    )
    return float(density[1] * (prior.prior != "gamma") - density[0])


def _of_priors(own: Translation, setup: Setup, found: Run) -> float:
    pairs = [*zip((each.prior for each in setup.scalars), found.scalars.tolist(), strict=True)]
    pairs += [(prior, float(found.derived[name])) for name, prior in setup.settings.priors.items()]
    lines = [line for line in own.control.lines if line not in own.with_our_priors]
    others = sum(priors.penalty(line) for line in lines if own.has_all_priors or line.is_estimated)
    return sum(_prior_penalty(*pair) for pair in pairs) + own.weight("priors") * others


class Comparison(NamedTuple):
    setup: Setup
    run: Run
    ssb_gaps: dict[int, float]  # ours over theirs, less 1
    likelihoods: dict[str, tuple[float, float]]  # ours with their constants, and theirs

    @property
    def worst_year(self) -> int:
        return max(
            self.ssb_gaps, key=lambda year: np.nan_to_num(abs(self.ssb_gaps[year]), nan=np.inf)
        )

    @property
    def mismatches(self) -> list[str]:
        gap = self.ssb_gaps[self.worst_year]
        found = [f"SSB by {gap:+.2%} in {self.worst_year}"] * (not abs(gap) <= SSB_TOLERANCE)
        for name, (ours, theirs) in self.likelihoods.items():
            if not abs(ours - theirs) <= LIKELIHOOD_TOLERANCE + _PRINTED * abs(theirs):
                found.append(f"{COMPONENTS[name]} by {ours - theirs:+.2f}")
        return found


def on_their_scale(own: Translation, setup: Setup, found: Run) -> dict[str, float]:
    """Our likelihoods, by their names and with their constants."""
    ours = defaultdict(float, own.constants)
    for data in setup.problem.data:
        constant = _constant(own, data, found.predictions[data.name])
        ours[own.components[data.name]] += float(found.likelihoods[data.name]) + constant
    for process in setup.problem.processes:
        ours["Recruitment" if process.name == RECRUITMENT else "Parm_devs"] += float(
            found.likelihoods[process.name]
        )
    for line in own.control.lines:
        if line.past_deviations is not None:
            rest = line.past_deviations[own.with_our_deviations.get(line, 0) :]
            ours["Parm_devs"] += own.weight("deviations") * float(np.sum(rest**2)) / 2
    ours["Parm_priors"] += _of_priors(own, setup, found)
    return ours


def compare(own: Translation, theirs: Results) -> Comparison:
    """`own` is a translation for a check."""
    setup = setup_of(read_model(own.draft.given(), str(own.draft.source), Path()))
    found, given = run(setup), dict(theirs.likelihoods)
    ours = on_their_scale(own, setup, found)
    parts = {
        "Recruitment": "Forecast_Recruitment",
        "Parm_priors": own.components.get("initial.regime", ""),
    }
    given |= {
        name: given[name] + given.get(part, 0.0) for name, part in parts.items() if name in given
    }
    ssb = dict(zip(own.years, found.ssb.tolist(), strict=False))
    gaps = {
        year: ssb[year] / value - 1
        for year, value in theirs.ssb.items()
        if year in ssb and value > 0
    }
    if not gaps:
        raise InputError(f"{theirs.path}: has no SSB for the years of the model")
    return Comparison(
        setup,
        found,
        gaps,
        {name: (ours[name], given[name]) for name in COMPONENTS if name in given},
    )


def add_verdict(draft: Draft, translate: Callable[[], Translation], theirs: Results) -> None:
    try:
        own = translate()
        found = compare(own, theirs)
    except InputError as error:
        draft.note(f"The import was not checked against {theirs.path.name}: {error}.")
        return
    remark_on_missed_catch(own, draft)
    if found.mismatches:
        draft.warn(
            f"At the source's estimates, this model differs from {theirs.path.name}: "
            f"{'; '.join(found.mismatches)}."
        )
        return
    likelihoods = (
        f", and each of {len(found.likelihoods)} likelihoods to {LIKELIHOOD_TOLERANCE}"
        * bool(found.likelihoods)
    )
    gap = abs(found.ssb_gaps[found.worst_year])
    draft.notes.insert(
        0,
        f"Checked: at the source's estimates, SSB matches {theirs.path.name} to {gap:.3%}"
        f"{likelihoods}.",
    )
