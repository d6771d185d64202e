"""Composition likelihoods. The setting "some-name" is the class `SomeName` in `some_name.py`."""
