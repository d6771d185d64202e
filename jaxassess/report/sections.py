"""The report's sections on the advice, the stock, the fit, the priors and the sampler."""

import numpy as np
import pandas as pd

from jaxassess import plots
from jaxassess.advice.result import Advice
from jaxassess.display import number
from jaxassess.errors import InputError
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.implied import implied_priors
from jaxassess.inference.posterior import Posterior
from jaxassess.plots.advice_plots import criteria
from jaxassess.plots.style import fit_of, words
from jaxassess.report.blocks import Grid, Section, grid, percent, picture
from jaxassess.report.headline import rule_name

Result = Fit | Posterior
_MOST_PRIOR_PLOTS = 10


def _reference_grid(advice: Advice, unit: str) -> Grid:
    table, given = advice.reference_points, advice.summary["settings"]
    names = {
        "msy": "MSY" if advice._benchmark == "msy" else "Greatest yield (no credible MSY)",
        "depletion": f"Depletion {given['depletion']:.0%}",
        "spr": f"SPR {given['spr']:.0%}",
        "f0.1": "F0.1",
        "fmax": "Fmax",
        "unfished": "Unfished",
    }
    wide = table.assign(middle=table["median"].fillna(table["mode"])).pivot(
        index="point", columns="quantity", values="middle"
    )
    reached = table.groupby("point")["share_reached"].first()
    wide = wide.where(reached > 0.5, axis=0).loc[list(names)].assign(point=list(names.values()))
    wide = wide.iloc[int(np.isnan(advice.summary["msy"]["mode"])) :]
    columns = {
        "point": "Point",
        "f": "F",
        "fbar": "Mean F",
        "catch": f"Yield{unit}",
        "ssb": f"SSB{unit}",
        "depletion": ("Depletion", percent),
        "spr": ("SPR", percent),
        "exploitation": ("Exploitation", percent),
    }
    return grid(
        "Reference points. A dash means that no fishing rate gives the point.", wide, columns
    )


def advice_section(advice: Advice) -> Section:
    year, rule = advice.summary["year"], rule_name(advice.summary["settings"])
    unit = f" ({advice.summary['units']})" if advice.summary["units"] else ""
    pictures = [
        picture(f"Depletion under the {rule} harvest rule.", plots.projection_fan, advice),
        picture(
            "What the stock gives in the long run at each fishing rate.", plots.yield_curve, advice
        ),
    ]
    lead = {"option": "Option", "year": "Year", "catch": f"Catch{unit}"}
    if "decision_table" in advice.tables:
        pictures.insert(
            0,
            picture(
                f"The risks of each catch in {year}; SSB is that of {year + 1}.",
                plots.risk_curves,
                advice,
            ),
        )
        risk = advice.risk_table
        shown = (
            risk[risk["risk"].round(2).isin([0.05, 0.1, 0.25, 0.5, 0.75, 0.9])]
            if len(risk) > 10
            else risk
        )
        spread = {
            f"depletion_{p}": (name, percent)
            for p, name in (("05", "Depletion: 5%"), ("50", "median"), ("95", "95%"))
        }
        tables = [
            grid(
                f"Risk table: the largest catch in {year}{unit} that keeps each outcome to this "
                "chance. Zero means that it is likelier even with no fishing.",
                shown,
                {"risk": ("Chance", percent), **criteria(advice)},
            ),
            grid(
                "Decision table. Each catch is held whatever the stock turns out to be; the "
                "rule's are its medians. The last column is the share of draws whose stock could "
                "not give the catch.",
                advice.decision_table,
                {
                    **lead,
                    **spread,
                    "ssb_50": f"SSB{unit}",
                    "f_50": "F",
                    "fbar_50": "Mean F",
                    "share_short": ("Short", percent),
                },
            ),
        ]
    else:
        columns = {
            **lead,
            "abc": "ABC",
            "depletion": ("Depletion", percent),
            "ssb": f"SSB{unit}",
            "f": "F",
            "fbar": "Mean F",
            "share_short": ("Taken in full", lambda short: "no" if short else "yes"),
        }
        tables = [
            grid(
                "Projections from the best fit, with mean recruitment.",
                advice.tables["mode_projection"],
                columns,
            )
        ]
    return Section("Advice", [pictures, *tables, _reference_grid(advice, unit)])


def stock_section(result: Result) -> Section:
    captions = {
        "ssb": "Spawning biomass.",
        "f": "The fishing rate.",
        "recruits": "Young fish that join the stock.",
        "catch": "The catch.",
    }
    if (span := result.model._settings.fbar_ages) is not None:
        mean = {"fbar": f"The mean fishing rate at ages {span[0]} to {span[1]}."}
        captions = {"ssb": captions.pop("ssb"), **mean, **captions}
        del captions["f"]
    pictures = [picture(caption, plots.series, result, name) for name, caption in captions.items()]
    pictures.append(picture("Recruits against their parents.", plots.stock_recruit, result))
    if len(result.model.ages) > 1:
        pictures.append(picture("How much each age is exposed.", plots.selectivity, result))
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
    return Section("Stock", [pictures, grid("Estimates.", table.dropna(subset="value"), columns)])


def fit_section(fit: Fit) -> Section:
    data_sets = fit._setup.problem.data_sets
    pictures = [
        picture("The data.", plots.data_overview, fit, height=max(3.2, 0.2 * len(data_sets)))
    ]
    for key, data in data_sets.items():
        if not data.mask.any():
            continue
        if key.endswith(".ages"):
            pictures += [
                picture("Ages, over all years.", plots.age_fit, fit, key),
                picture("Mean age.", plots.mean_age, fit, key),
            ]
        else:
            pictures.append(
                picture(f"Fit to the {key.rpartition('.')[2]}.", plots.index_fit, fit, key)
            )
        if data.mask.shape[1] > 1:
            pictures.append(
                picture(
                    "Residuals; the largest circles are 4 sd.", plots.residual_bubbles, fit, key
                )
            )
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
    return Section(
        "Fit",
        [
            verdict + aic,
            pictures,
            grid(
                "The objective, a negative log density.",
                parts,
                {"part": "Component", "value": ("Value", "{:.2f}".format)},
            ),
        ],
    )


def prior_section(result: Result) -> Section:
    fit = fit_of(result)
    if not fit._setup.settings.has_curve:
        given = [p.name for p in fit._setup.scalars if p.prior.typical is not None]
        shown = [
            picture(f"{words(n)}.", plots.prior_posterior, result, n)
            for n in given[:_MOST_PRIOR_PLOTS]
        ]
        return Section("Priors", [shown] if shown else ["Every prior is flat."])
    try:
        implied = implied_priors(fit, draws=2000)
    except InputError as error:
        return Section("Priors", [f"The implied priors are left out: {error}."])
    stated = [p.name for p in fit._setup.scalars if p.prior.typical is not None][
        : _MOST_PRIOR_PLOTS - 3
    ]
    derived = [
        name for name in ("steepness", "ssb0", "final_depletion") if fit.estimates[name].se != 0
    ]
    collapsed = implied.summary["collapsed"]
    names = dict.fromkeys([*(p.name for p in fit._setup.scalars[:2]), *derived, *stated])
    held = ", ".join(map(words, implied.summary["held"]))
    text = (
        "The priors also imply beliefs about other quantities, shown here as implied priors. Of "
        "the draws from the priors, "
        f"{percent(implied.summary['infeasible'])} are infeasible: no stock could have that Fmsy. "
        + f"Of the rest, {percent(collapsed)} could not have given the catches. " * (collapsed >= 0)
        + "A posterior that matches its prior has learnt little from the data."
        + (f" Held at the mode, having flat priors: {held}." if held else "")
    )
    return Section(
        "Priors",
        [
            text,
            [
                picture(f"{words(name)}.", plots.prior_posterior, result, name, implied)
                for name in names
            ],
        ],
    )


def sampler_section(posterior: Posterior) -> Section:
    s = posterior.sampler
    text = (
        f"Of {s['chains']} chains of {s['draws']:,} draws (seed {s['seed']}), {s['divergences']} "
        "draws diverged; none should. The least "
        f"effective sample size is {number(s['min_ess'], 3)} (it should be over 400), and the "
        f"largest R-hat {s['max_rhat']:.3f} (under 1.01)."
        + " The draws were taken again with shorter steps, since some had diverged."
        * bool(s["retries"])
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
    return Section(
        "Sampler",
        [
            text,
            [picture("Draws from the posterior.", plots.pairs, posterior, *pair) for pair in pairs],
        ],
    )
