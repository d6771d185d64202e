"""The bundled assessments beside the published tables."""

import numpy as np

import jaxassess as ja
from benchmarks import published
from benchmarks.pages import table


def _spread(draws: object) -> tuple[float, ...]:
    return tuple(np.quantile(draws, [0.5, 0.025, 0.975]))


def _health(posterior: ja.Posterior) -> list[object]:
    s = posterior.sampler
    return [
        s["divergences"],
        s["retries"],
        f"{s['max_rhat']:.3f}",
        s["min_ess"],
        s["min_ess"] / s["gradients"],
    ]


_HEALTH = (
    "divergences",
    "reruns with shorter steps",
    "largest R-hat",
    "least ESS",
    "ESS a gradient",
)


def _advice(posterior: ja.Posterior) -> dict[str, str]:
    rows = []
    for target, theirs in published.TABLE_D.items():
        ours = ja.advise(posterior.fit, target=target).tables["mode_projection"][:3]
        for (abc, optimum, depletion), own in zip(theirs, ours.itertuples(), strict=True):
            rows.append(
                [target, own.year, abc, own.abc, optimum, own.catch, depletion, own.depletion]
            )
    advice, recent = ja.advise(posterior), ja.advise(posterior, reference_years=[2009, 2009])
    decision = advice.decision_table.set_index(["option", "year"])[
        ["depletion_50", "depletion_05", "depletion_95"]
    ]
    points = recent.reference_points.set_index(["point", "quantity"])[["median", "lower", "upper"]]
    risk = advice.risk_table.set_index("risk")
    return {
        "table-d": table(
            ["target", "year", "ABC", "ours", "OY", "ours", "depletion", "ours"], rows
        ),
        "table-e": table(
            ["catch", "2011", "ours", "2012", "ours"],
            (
                [
                    catch,
                    *(
                        cell
                        for year, (low, mid, high) in zip((2011, 2012), years, strict=True)
                        for cell in ((mid, low, high), tuple(decision.loc[f"catch {catch}", year]))
                    ),
                ]
                for catch, years in published.TABLE_E.items()
            ),
        ),
        "table-h": table(
            ["point", "quantity", "published", "ours"],
            (
                [*key, theirs, tuple(points.loc[key] / (1 + (key[1] == "ssb")))]
                for key, theirs in published.TABLE_H.items()
            ),
        ),
        "table-7": table(
            [
                "risk",
                *(
                    f"{name}: theirs / ours"
                    for name in ("F > Fmsy", "SSB falls", "SSB < SSBmsy", "SSB < 40%", "SSB < 25%")
                ),
            ],
            (
                [
                    level,
                    *(f"{a:.3f} / {b:.3f}" for a, b in zip(theirs, risk.loc[level], strict=True)),
                ]
                for level, theirs in published.TABLE_7.items()
            ),
        ),
    }


def _survey_of_2009(fit: ja.Fit) -> str:
    restored = ja.fit(fit.model.replace({"surveys.acoustic.exclude_years": [1986]}))
    point = ja.influence(restored).table.query("data == 'surveys.acoustic.index' and year == 2009")
    runs = ja.compare([fit, restored], progress=False).table
    return table(
        ["2010 catch", "without the point", "with it", "change"],
        [
            [
                "published, after the 40:10 rule (models 6 and 7)",
                0.230813,
                0.497466,
                f"{0.497466 / 0.230813 - 1:+.0%}",
            ],
            *(
                [f"ours, {label}", *runs[name], f"{runs[name][1] / runs[name][0] - 1:+.0%}"]
                for name, label in (("optimum_yield", "after the 40:10 rule"), ("abc", "ABC"))
            ),
            [
                f"the point's pull on the ABC, with no refit (rank {point.index[0] + 1} of all "
                "points)",
                "",
                "",
                f"{point['abc_pull'].item():+.0%}",
            ],
        ],
    )


def hake() -> dict[str, str]:
    posterior = ja.sample(ja.load("pacific_hake"))
    fit = posterior.fit
    rows = [
        [
            f"`{name}`",
            mode,
            fit.estimates[name].value,
            se,
            fit.estimates[name].se,
            tuple(rest),
            tuple(posterior.estimates[name][:3]),
        ]
        for name, (mode, se, *rest) in published.HAKE.items()
    ]
    gaps = fit.timeseries["ssb"] / published.HAKE_SSB - 1
    same = ja.jitter(fit, starts=100, sd=1.0).summary["jitter"]["same_mode"]
    return {
        "hake": table(["", "mode", "ours", "SE", "ours", "median (95%)", "ours"], rows),
        "hake-health": table(
            [
                "SSB against Table 3: root mean square",
                "worst",
                "of 100 starts jittered by sd 1, at the mode",
                *_HEALTH,
            ],
            [
                [
                    f"{np.sqrt(np.mean(gaps**2)):.1%}",
                    f"{gaps.abs().max():.1%}",
                    same,
                    *_health(posterior),
                ]
            ],
        ),
        "hake-2009": _survey_of_2009(fit),
    } | _advice(posterior)


def hake_2008() -> dict[str, str]:
    model = ja.load("pacific_hake_2008")
    changes = [{"leading.fmsy.p90": p90} for p90 in (0.46, 0.368, 0.276)] + [
        {"recruitment.bias_correction": False}
    ]
    runs = [ja.sample(model.replace(change)) for change in changes]

    def draws(run: ja.Posterior, name: str) -> np.ndarray:
        series, _, year = name.partition(" in ")
        return (
            (run.draws[series].sel(year=int(year)) if year else run.draws[name]).to_numpy().ravel()
        )

    return {
        "table-8-2008": table(
            ["", "published, run A", "ours, A", "B", "C", "A with no bias correction"],
            (
                [name, theirs, *(_spread(draws(run, name)) for run in runs)]
                for name, theirs in published.TABLE_8_2008.items()
            ),
        ),
        "table-7-2008": table(
            ["correlation", *(f"run {run}: theirs / ours" for run in "ABC")],
            (
                [
                    ", ".join(pair).replace("fleets.fishery.", ""),
                    *(
                        f"{r:.2f} / {np.corrcoef(*(draws(run, n) for n in pair))[0, 1]:.2f}"
                        for r, run in zip(theirs, runs, strict=False)
                    ),
                ]
                for pair, theirs in published.CORRELATIONS_2008.items()
            ),
        ),
    }


def small_models() -> dict[str, str]:
    model, rows = ja.load("namibian_hake"), []
    for pair, each in (
        (("msy", "fmsy"), model),
        (("r0", "kappa"), model.replace(published.NAMIBIAN_BY_BIOLOGY)),
    ):
        run = ja.sample(each, draws=5000)
        correlation = np.corrcoef(*(np.log(run.draws[name].to_numpy().ravel()) for name in pair))[
            0, 1
        ]
        rows.append(
            [
                ", ".join(pair),
                *(tuple(run.estimates[n][:3]) for n in ("msy", "fmsy", "kappa")),
                correlation,
                _health(run)[-1],
            ]
        )
    lagged = ja.sample(ja.load("pacific_hake_lrgs"))
    draws = {name: lagged.draws[name].to_numpy().ravel() for name in ("ssb0", "final_depletion")}
    unweighted = {
        name: np.quantile(each, 0.5, weights=1 / draws["ssb0"], method="inverted_cdf")
        for name, each in draws.items()
    }
    advice = ja.advise(lagged).summary["optimum_yield"]
    return {
        "namibian": table(
            [
                "led by",
                "MSY (thousand t)",
                "Umsy",
                "kappa",
                "correlation of the pair's logs",
                "ESS a gradient",
            ],
            rows,
        ),
        "lagged": table(
            ["", "published", "ours"],
            [
                ["2010 depletion, mode", 0.39, lagged.fit.estimates["final_depletion"].value],
                ["2010 depletion, median", 0.447, lagged.estimates["final_depletion"].median],
                ["unfished biomass, median", 2.68, lagged.estimates["ssb0"].median],
                [
                    "those two, with no Jacobian for log B0",
                    "",
                    f"{unweighted['final_depletion']:.3f}, {unweighted['ssb0']:.2f}",
                ],
                ["2010 catch by the 40:10 rule, mode", 0.195, advice["mode"]],
                [
                    "the same, median (95%)",
                    (0.395, 0.083, 1.856),
                    (advice["median"], advice["lower"], advice["upper"]),
                ],
            ],
        ),
    }
