"""Fitting and sampling where the random effects are states, and so have a banded Hessian."""
