"""Checks that need many simulated stocks."""

import numpy as np

import jaxassess as ja
from jaxassess.inference.implied import draw_vectors
from jaxassess.simulation import simulate, study


def calibration_ranks(model: ja.Model, count: int) -> np.ndarray:
    """[replicate, parameter]: where a draw from the prior falls in the posterior of its own data.

    These are uniform if the sampler is right (Talts et al. 2018).
    """
    random, built = np.random.default_rng(0), model._built
    vectors, feasible, _ = draw_vectors(built, built.starts[0], 2 * count, random)
    recipe, ranks = simulate.recipe_for(model, process_error=False)[0], []
    for number, truth in enumerate(vectors[feasible][:count]):
        data = simulate.DRAW(recipe._replace(vectors=truth[None]), study.replicate_key(0, number))
        options = {"seed": number, "chains": 2, "draws": 100, "warmup": 150, "progress": False}
        draws = ja.sample(ja.model_with(model, data), **options)._x
        ranks.append((np.sum(draws < truth, axis=0) + random.random(len(truth))) / (len(draws) + 1))
    return np.array(ranks)
