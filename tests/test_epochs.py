"""A curve by length that is worked out by epoch is the same as one worked out by year."""

from dataclasses import replace
from unittest import mock

import jax
import numpy as np
import pytest

import jaxassess as ja
from jaxassess.model.assessment import setup_of

LOGISTIC = {"form": "logistic", "l50": 30.0, "sd": 4.0}
STEPS = [{"years": [2000, 2003], "value": 25.0}, {"years": ["last-6", "last-2"], "plus": 3.0}]
STEPPED = {"value": 30.0, "blocks": [*STEPS, {"years": [2024, "last"], "times": 1.1}]}
WHOLE = [
    LOGISTIC | {"years": [1996, "last-4"]},
    LOGISTIC | {"years": ["last-3", "last"], "sd": 2.0},
]
CURVES = {
    "a parameter's blocks": LOGISTIC | {"l50": STEPPED},
    "the males' blocks": LOGISTIC | {"male": {"l50": STEPPED}},
    "whole blocks": {"form": "blocks", "blocks": WHOLE},
    "by sex": {"female": LOGISTIC, "male": {"form": "blocks", "blocks": WHOLE}},
}


def views(model):
    setup = setup_of(model)
    later = setup.carried_on(4, dict.fromkeys(setup.data.values, ()))
    return [
        *(setup.rebuilt(last_year=2025 - peel) for peel in (0, 1, 5)),
        *(later.rebuilt(last_year=2025 + gain) for gain in (-1, 2, 4)),
    ]


def selectivity(setup):
    fixed = dict(zip(setup.problem.layout.fixed_names, setup.problem.layout.fixed, strict=True))
    lengths = setup.problem.biology.growth.midpoints
    return setup.problem.fleets[0].length_selectivity.at(fixed, lengths, {})


@pytest.mark.parametrize("curve", CURVES)
def test_every_view_has_the_curves_of_each_year(curve):
    model = ja.load("lengths").replace({"fleets.trawl.length_selectivity": CURVES[curve]})
    with mock.patch("jaxassess.model.fleets.build.by_epoch", lambda _, schedule: schedule):
        by_year = views(model)
    by_epoch = views(model)
    for ours, theirs in zip(by_epoch, by_year, strict=True):
        with jax.disable_jit():
            np.testing.assert_allclose(selectivity(ours), selectivity(theirs), rtol=1e-13)
    curves = [each.problem.fleets[0].length_selectivity for each in by_epoch]
    assert all(curve.epochs is not None for curve in curves)
    blocks = [jax.tree.leaves(replace(curve, epochs=None)) for curve in curves]
    assert len({tuple(map(np.shape, each)) for each in blocks}) == 1
