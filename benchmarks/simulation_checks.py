"""Checks that need many simulated stocks."""

import numpy as np

import jaxassess as ja
from benchmarks.pages import table
from jaxassess.inference.implied import draw_vectors
from jaxassess.inference.posterior import vectors_of
from jaxassess.model.assessment import setup_of
from jaxassess.simulation import calibration, simulate, study
from tests import stocks


def calibration_ranks(model: ja.Model, count: int) -> np.ndarray:
    """[replicate, parameter]: where a draw from the prior falls in the posterior of its own data.

    These are uniform if the sampler is right (Talts et al. 2018).
    """
    random, setup = np.random.default_rng(0), setup_of(model)
    vectors, feasible, _ = draw_vectors(setup, setup.starts[0], 2 * count, random)
    recipe, ranks = simulate.recipe_for(model, process_error=False)[0], []
    for number, truth in enumerate(vectors[feasible][:count]):
        data = simulate.DRAW(recipe._replace(vectors=truth[None]), study.replicate_key(0, number))
        options = {"seed": number, "chains": 2, "draws": 100, "warmup": 150, "progress": False}
        draws = vectors_of(ja.sample(ja.model_with(model, data), **options))
        ranks.append((np.sum(draws < truth, axis=0) + random.random(len(truth))) / (len(draws) + 1))
    return np.array(ranks)


def tables() -> dict[str, str]:
    fit = ja.fit(stocks.noisy_model(1))
    found = ja.self_test(fit, replicates=1000).summary
    shown = ("msy", "fmsy", "natural_mortality", "ssb0", "final_depletion")
    coverage = (
        [name, f"{found[name]['median_relative_error']:+.1%}", f"{found[name]['coverage']:.1%}"]
        for name in shown
    )

    truth, rows = (
        stocks.true_model().replace({"recruitment.sd": 0.5, "fleets.trawl.ages.sample_size": 50}),
        [],
    )
    for method in ("laplace", "joint"):
        changes = {
            "recruitment.sd": {"prior": "flat"},
            "fleets.trawl.ages.sample_size": 50,
            "fit.method": method,
        }
        scenario = ja.Scenario(truth, fit.model.replace(changes), f=stocks.TWO_WAY)
        runs = ja.study(lambda _, made=scenario: made, [{}], replicates=200, chunk_size=20)
        good = runs[runs["converged"]]
        rows.append([method, len(good), f"{good['recruitment.sd'].median() / 0.5 - 1:+.1%}"])

    calibrated = ja.calibrate_steepness(fit, replicates=500)
    fresh = calibration.steepness_experiment(fit, 400, 99, True).query("converged")
    bounds = np.array(
        [
            calibrated.predict(h, draws=400)["steepness"].quantile([0.025, 0.25, 0.75, 0.975])
            for h in fresh["steepness"]
        ]
    ).T
    true = fresh["steepness_true"].to_numpy()
    covered = [
        f"{np.mean((bounds[low] <= true) & (true <= bounds[high])):.1%}"
        for low, high in ((1, 2), (0, 3))
    ]

    example = ja.fit(ja.load("namibian_hake").replace({"priors": None}))
    predicted = (
        ja.calibrate_steepness(example, replicates=500).predict().quantile([0.5, 0.025, 0.975])
    )
    return {
        "self-test": table(
            [
                f"{found['converged']} of 1,000 converged",
                "median error",
                "coverage of the 95% interval",
            ],
            coverage,
        ),
        "recruitment-sd": table(["method", "of 200 converged", "median bias of the sd"], rows),
        "inverse": table(
            ["fresh simulations", "50% intervals cover", "95% intervals cover"],
            [[len(fresh), *covered]],
        ),
        "inverse-example": table(
            ["", "at the mode", "calibrated, median (95%)"],
            ([n, example.estimates[n].value, tuple(predicted[n])] for n in ("steepness", "fmsy")),
        ),
    }
