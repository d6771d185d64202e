"""The report's sections on the stock, the fit, the priors and the sampler."""

import pandas as pd

from jaxassess import plots
from jaxassess.display import number
from jaxassess.errors import InputError
from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.implied import implied_priors
from jaxassess.inference.posterior import Posterior
from jaxassess.model.assessment import settings_of
from jaxassess.model.data.settings import part_and_kind
from jaxassess.plots.at_age_plots import PANELS_ACROSS
from jaxassess.plots.style import words
from jaxassess.report.blocks import Chapter, GridTable, grid, percent, picture

Result = Fit | Posterior
_MOST_PRIOR_PLOTS = 10


def _at_age_grids(fit: Fit) -> list[GridTable]:
    tables = {"Numbers at age": fit.numbers_at_age, "F at age": fit.f_at_age}
    columns = {"year": "Year"} | {age: str(age) for age in fit.model.ages}
    return [
        grid(f"{title}, at the mode.", table.reset_index(), columns)._replace(folded=True)
        for title, table in tables.items()
        if len(fit.model.ages) > 1
    ]


def stock_section(result: Result) -> Chapter:
    captions = {
        "ssb": "Spawning biomass.",
        "f": "The fishing rate.",
        "recruits": "Young fish that join the stock.",
        "catch": "The catch.",
    }
    if (span := settings_of(result.model).fbar_ages) is not None:
        mean = {"fbar": f"The mean fishing rate at ages {span[0]} to {span[1]}."}
        captions = {"ssb": captions.pop("ssb"), **mean, **captions}
        del captions["f"]
    pictures = [picture(caption, plots.series, result, name) for name, caption in captions.items()]
    pictures.append(picture("Recruits against their parents.", plots.stock_recruit, result))
    if len(result.model.ages) > 1:
        pictures.append(picture("How much each age is exposed.", plots.selectivity, result))
        pictures.append(picture("Numbers at age.", plots.at_age, result, "numbers"))
        pictures.append(picture("F at age.", plots.at_age, result, "f"))
    if by_length := solution_of(result).details.by_length:
        pictures.append(picture("Growth.", plots.growth, result))
    if len(by_length) > 1:
        pictures.append(
            picture("How much each length is exposed.", plots.length_selectivity, result)
        )
    table = pd.DataFrame(
        [{"name": words(name), **each._asdict()} for name, each in fit_of(result).estimates.items()]
    )
    if isinstance(result, Posterior):
        table = table.join(pd.DataFrame(list(result.estimates.values())))
    columns = {
        "name": "Quantity",
        "value": "Mode",
        "se": "SE",
        "median": "Median",
        "lower": "2.5%",
        "upper": "97.5%",
        "ess": "ESS",
        "rhat": ("R-hat", number),
    }
    estimates = grid("Estimates.", table.dropna(subset="value"), columns)
    return Chapter("Stock", [pictures, estimates, *_at_age_grids(fit_of(result))])


def fit_section(fit: Fit) -> Chapter:
    data_sets = solution_of(fit).problem.data_sets
    pictures = [
        picture("The data.", plots.data_overview, fit, height=max(3.2, 0.2 * len(data_sets)))
    ]
    by_year = []
    for key, data in data_sets.items():
        if not data.mask.any():
            continue
        kind = part_and_kind(key.rpartition(".")[2])[1]
        what = {"lengths": "length", "weights": "weight"}.get(kind, "age")
        if data.is_composition:
            pictures += [
                picture(f"{what.capitalize()}s, over all years.", plots.age_fit, fit, key),
                picture(f"Mean {what}.", plots.mean_age, fit, key),
            ]
        else:
            caption = f"Fit to the {key.rpartition('.')[2].replace('_', ' ')}."
            pictures.append(picture(caption, plots.index_fit, fit, key))
        if data.mask.shape[1] > 1:
            pictures.append(
                picture(
                    "Residuals; the largest circles are 4 sd.", plots.residual_bubbles, fit, key
                )
            )
        if data.mask.shape[1] > 1 and kind != "size_at_age":
            rows = -(-int(data.table_mask.any(axis=1).sum()) // PANELS_ACROSS)
            caption = f"Shares at {what} by year: observed as bars, and fitted as a line."
            by_year.append(picture(caption, plots.ages_by_year, fit, key, height=0.4 + 0.6 * rows))
    parts = pd.DataFrame(
        {
            "part": [*map(words, fit.components), "Total"],
            "value": [*fit.components.values(), fit.objective],
        }
    )
    verdict = (
        f"The search for the mode {'converged' if fit.converged else 'did not converge'}; "
        f"its largest gradient is {fit.max_gradient:.1e}."
    )
    aic = "" if fit.aic is None else f" AIC is {fit.aic:.1f}."
    return Chapter(
        "Fit",
        [
            verdict + aic,
            pictures,
            by_year,
            grid(
                "The objective, a negative log density.",
                parts,
                {"part": "Component", "value": ("Value", "{:.2f}".format)},
            ),
        ],
    )


def prior_section(result: Result) -> Chapter:
    fit = fit_of(result)
    if not settings_of(fit.model).has_curve:
        given = [p.name for p in solution_of(fit).setup.scalars if p.prior.typical is not None]
        shown = [
            picture(f"{words(n)}.", plots.prior_posterior, result, n)
            for n in given[:_MOST_PRIOR_PLOTS]
        ]
        return Chapter("Priors", [shown] if shown else ["Every prior is flat."])
    try:
        implied = implied_priors(fit, draws=2000)
    except InputError as error:
        return Chapter("Priors", [f"The implied priors are left out: {error}."])
    stated = [p.name for p in solution_of(fit).setup.scalars if p.prior.typical is not None][
        : _MOST_PRIOR_PLOTS - 3
    ]
    derived = [
        name for name in ("steepness", "ssb0", "final_depletion") if fit.estimates[name].se != 0
    ]
    collapsed = implied.summary["collapsed"]
    names = dict.fromkeys(
        [*(p.name for p in solution_of(fit).setup.scalars[:2]), *derived, *stated]
    )
    held = ", ".join(map(words, implied.summary["held"]))
    text = (
        "The priors also imply beliefs about other quantities, shown here as implied priors. Of "
        "the draws from the priors, "
        f"{percent(implied.summary['infeasible'])} are infeasible: no stock could have that Fmsy. "
        + f"Of the rest, {percent(collapsed)} could not have given the catches. " * (collapsed >= 0)
        + "A posterior that matches its prior has learnt little from the data."
        + (f" Held at the mode, having flat priors: {held}." if held else "")
    )
    return Chapter(
        "Priors",
        [
            text,
            [
                picture(f"{words(name)}.", plots.prior_posterior, result, name, implied)
                for name in names
            ],
        ],
    )


def sampler_section(posterior: Posterior) -> Chapter:
    s = posterior.sampler
    text = (
        f"Of {s['chains']} chains of {s['draws']:,} draws (seed {s['seed']}), {s['divergences']} "
        "draws diverged; none should. The least "
        f"effective sample size is {number(s['min_ess'], 3)} (it should be over 400), and the "
        f"largest R-hat {s['max_rhat']:.3f} (under 1.01)."
        + " The draws were taken again with shorter steps, since some had diverged."
        * bool(s["retries"])
        + " A few that diverged at first were taken again with shorter steps."
        * bool(s.get("retaken"))
        + "".join(
            f" Of what the table of estimates leaves out, {name} mixed worst: ESS "
            f"{number(ess, 3)}, R-hat {rhat:.3f}."
            for name, (ess, rhat) in s.get("slowest_unlisted", {}).items()
        )
    )
    varied = [
        name
        for name in ("msy", "fmsy", "natural_mortality", "ssb0", "steepness")
        if posterior.estimates[name].ess > 0
    ]
    pairs = [
        pair
        for pair in (("msy", "fmsy"), ("ssb0", "steepness"), ("msy", "natural_mortality"))
        if set(pair) <= set(varied)
    ]
    mixed = {name: each.ess for name, each in posterior.estimates.items() if each.ess > 0}
    worst = min(mixed, key=mixed.__getitem__, default="final_ssb")
    chains = [
        picture(
            "The chains, for the quantity that mixed least well.", plots.trace, posterior, worst
        ),
        picture("Its ranks. Chains that agree give level lines.", plots.ranks, posterior, worst),
    ]
    return Chapter(
        "Sampler",
        [
            text,
            chains
            + [picture("Draws from the posterior.", plots.pairs, posterior, *p) for p in pairs],
        ],
    )
