"""The designs behind the tests of combinations."""

import itertools

import pytest

from tests import combinations, state_stocks


@pytest.mark.parametrize(
    ("module", "apart"), [(combinations, combinations.APART), (state_stocks, [])]
)
def test_every_pair_of_options_meets_unless_it_is_listed_as_apart(module, apart):
    for first, second in itertools.combinations(module.FEATURES, 2):
        met = {(row[first], row[second]) for row in module.COMBINATIONS}
        for a, b in itertools.product(module.FEATURES[first], module.FEATURES[second]):
            is_apart = any({(first, a), (second, b)} == set(pair) for pair in apart)
            assert ((a, b) in met) != is_apart, (first, a, second, b)
