"""An edited model uses the programs that are compiled already, and gets its own answer."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.inference import mode
from jaxassess.inference.programs import Program
from jaxassess.model.assessment import setup_of
from jaxassess.model.padding.padded import Padded, padded
from jaxassess.model.padding.years import PERIOD
from tests import stocks
from tests.combinations import COMBINATIONS, Span, settings
from tests.unoptimised import one_off

EDITS = {
    "M is fixed": {"biology.natural_mortality": 0.25},
    "Fmsy is fixed": {"leading.fmsy": 0.2},
    "a selectivity is fixed": {"fleets.trawl.selectivity.a50": 3.2},
    "a selectivity is freed": {"surveys.autumn.selectivity.a50": stocks.FLAT},
    "the ages have no weight": {"fleets.trawl.ages.likelihood_weight": 0},
    "the ages are deleted": {"fleets.trawl.ages": None},
    "the survey is deleted": {"surveys.autumn": None},
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_compiles_nothing(edit):
    first = ja.fit(stocks.noisy_model(1))
    before = Program.compilations
    edited = ja.fit(first.model.replace(EDITS[edit]))
    assert Program.compilations == before
    assert edited.objective != first.objective


@pytest.mark.slow
@one_off
@pytest.mark.parametrize(
    "edit", ["Fmsy is fixed", "a selectivity is freed", "the survey is deleted"]
)
def test_an_edited_fit_is_that_of_its_own_programs(edit, monkeypatch):
    model = ja.fit(stocks.noisy_model(1)).model.replace(EDITS[edit])
    shared = ja.fit(model)
    for module in ("inference.mode", "inference.evaluate", "model.padding.padded"):
        as_it_is = lambda problem: Padded(problem, np.arange(problem.layout.size))  # noqa: E731
        monkeypatch.setattr(f"jaxassess.{module}.padded", as_it_is)
    own = ja.fit(model)
    assert own.converged
    assert_allclose(shared.x, own.x, atol=1e-7)
    assert shared.components == pytest.approx(own.components)
    assert [*shared.estimates] == [*own.estimates]
    assert_allclose([*shared.estimates.values()], [*own.estimates.values()], rtol=1e-5, atol=1e-9)
    assert_allclose(shared.timeseries, own.timeseries, rtol=1e-6)


def shapes_with(has, last):
    model = ja.Model(**settings(has, 1, span=Span(2001, last)))
    leaves, structure = jax.tree.flatten(padded(setup_of(model).problem).problem)
    return structure, [*map(np.shape, leaves)]


@pytest.mark.parametrize("gear", ["never", "by blocks", "by a parameter's blocks", "by a trend"])
def test_models_that_end_in_one_period_have_the_same_shapes(gear):
    plain = {"own selectivity": False, "extra data": False, "ages": "multinomial", "lengths": False}
    has = COMBINATIONS[0] | plain | {"gear changes": gear, "catch": "with error"}
    has |= {"curve": "ricker", "shared selectivity": False}
    first, *others = (shapes_with(has, 2020 + years) for years in range(PERIOD))
    assert others == [first] * (PERIOD - 1)


def test_a_search_that_pauses_ends_where_one_that_does_not(monkeypatch):
    setup = setup_of(stocks.noisy_model(1))
    whole = mode.search(setup, start := mode.ranked_starts(setup)[0])
    monkeypatch.setattr(mode, "_WORK_BETWEEN_REPORTS", 0)
    paused = mode.search(setup, start)
    assert paused.evaluations == whole.evaluations
    assert_allclose(paused.x, whole.x, atol=1e-8)
