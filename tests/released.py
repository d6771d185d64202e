"""Programs that use only a release's interface, on models whose results were right.

`python -m tests.released first|second FOLDER` saves their figures. Those in `samples` came from
commits 842da44 and b660b3e, and must never be made again.
"""

import inspect
import json
import sys
from pathlib import Path

import numpy as np

import jaxassess as ja
from tests import stocks
from tests.oracle import Stock
from tests.stocks import TWO_WAY

QUIET = {"progress": False}


def numbers(table):
    return np.asarray(table.select_dtypes("number"), float).ravel()


def fit_and_advice(model):
    fit = ja.fit(model)
    advice = ja.advise(fit).tables
    errors = {name: each.se for name, each in fit.estimates.items() if "catchability" not in name}
    return fit, {
        "names": list(model.parameter_names),
        "objective": [fit.objective, fit.aic or 0.0],
        "components": fit.components,
        "estimates": {name: each.value for name, each in fit.estimates.items()},
        "errors": errors,
        "ssb": fit.timeseries["ssb"],
        "last years": numbers(fit.timeseries.tail(2)),
        "advice": numbers(advice["advice"]),
        "reference points": advice["reference_points"]["mode"],
        "projection": numbers(advice["mode_projection"]),
    }


def hake():
    fit, figures = fit_and_advice(ja.load("pacific_hake"))
    data = ja.simulate(fit, 3, f="fitted")
    return figures | {
        "noisy projection": ja.project(fit, catches=[0.2], f=[0.3], seed=4).to_dataarray(),
        "simulated index": data["surveys.acoustic.index"],
        "simulated ages": data["fleets.fishery.ages"][30],
        "residual tests": numbers(ja.residuals(fit).table),
    }


def namibian_hake():
    return fit_and_advice(ja.load("namibian_hake"))[1]


def noisy():
    fit, figures = fit_and_advice(stocks.noisy_model(1))
    return figures | {
        "rho": ja.retrospective(fit, peels=2, **QUIET).summary["mohns_rho"],
        "mase": ja.hindcast(fit, peels=2, **QUIET).summary["mase"],
        "profile": ja.profile(fit, "final_depletion", values=[0.4], **QUIET).table["total"],
        "residual tests": numbers(ja.residuals(fit).table),
        "influence": numbers(ja.influence(fit).table),
        "self-test": ja.self_test(fit, replicates=3, **QUIET).tables["replicates"]["msy"],
    }


def two_fleets():
    stock = Stock(ages=np.arange(3, 11), a50s=(4.0, 6.5))
    fit = ja.fit(stocks.true_model(stock, TWO_WAY[:, None] * [0.5, 0.4]))
    estimates = {name: each.value for name, each in fit.estimates.items()}
    return {"estimates": estimates, "ssb": fit.timeseries["ssb"]}


SMALL_STATE_SPACE = Path(__file__).parent / "cases" / "files" / "stock"
ICES = {"framework": "ices", "draws": 200, "long_run": {"runs": 100}}
LOOP = {
    "years": 6,
    "runs": 4,
    "procedures": {
        "full": {"rule": "forty-ten"},
        "shortcut": {"estimator": "shortcut", "rule": {"form": "constant-f", "f": 0.2}},
        "index": {"estimator": "index", "rule": "index"},
    },
    "scenarios": {"poor": {"recruitment": 0.7, "natural_mortality": 1.1}},
}


def runs_of(evaluation):
    names = ["ssb", "catch", "f", "recruits", "estimated_ssb", "ssb_over_ssb_msy"]
    return {name: evaluation.tables["runs"][name] for name in names}


def state_space():
    fit, figures = fit_and_advice(ja.load(SMALL_STATE_SPACE))
    tables = ja.advise(fit, **ICES).tables
    rows = tables["catch_scenarios"].drop(columns="ssb_before", errors="ignore")
    rows = rows[~rows["basis"].str.match("F = Fmsy .* ×")]  # these two are newer
    return figures | {
        "catch_scenarios": numbers(rows),
        "ices_points": numbers(tables["ices_points"]),
    }


def lengths():
    fit = ja.fit(ja.load("lengths"))
    return {
        "names": list(fit.model.parameter_names),
        "components": fit.components,
        "estimates": {name: each.value for name, each in fit.estimates.items()},
        "ssb": fit.timeseries["ssb"],
        "residual tests": numbers(ja.residuals(fit).table),
        "simulated": ja.simulate(fit, 3, f="fitted")["truth"]["ssb"],
    }


def closed_loop():
    return runs_of(ja.mse(ja.fit(stocks.noisy_model(1)), LOOP, **QUIET))


PROGRAMS = {
    "first": {each.__name__: each for each in (hake, namibian_hake, noisy, two_fleets)},
    "second": {each.__name__: each for each in (state_space, lengths, closed_loop)},
}


def plain(value):
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list) and isinstance(value[0], str):
        return value
    return [float(f"{number:.10g}") for number in np.ravel(value)]


def interface():
    """Each public function's arguments, each class's members, and each command's flags."""
    import typer

    from jaxassess.cli import app

    def described(thing):
        if inspect.isclass(thing):
            members = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
            return sorted(name for name in members - set(dir(ValueError)) if name[0] != "_")
        arguments = inspect.signature(thing).parameters.values()
        return [
            f"{'*' if each.kind is each.KEYWORD_ONLY else position} {each.name} {each.default!r}"
            for position, each in enumerate(arguments)
            if each.kind is not each.VAR_KEYWORD
        ]

    things = {name: getattr(ja, name) for name in ja.__all__}
    things |= {f"plots.{name}": getattr(ja.plots, name) for name in ja.plots.__all__}
    found = {name: described(each) for name, each in things.items() if callable(each)}
    if "population" in ja.__all__ and hasattr(ja.population, "__all__"):
        blocks = {name: getattr(ja.population, name) for name in ja.population.__all__}
        found |= {f"population.{name}": described(each) for name, each in blocks.items()}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"jaxassess {name}"] = [flag for each in command.params for flag in each.opts]
    return found


if __name__ == "__main__":
    release, folder = sys.argv[1:]
    figures = {name: plain(program()) for name, program in PROGRAMS[release].items()}
    for name, content in {"figures": figures, "interface": interface()}.items():
        Path(folder, f"{release}_release_{name}.json").write_text(json.dumps(content))
