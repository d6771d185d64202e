"""Laplace's method, whether the random effects' Hessian is dense or banded."""
