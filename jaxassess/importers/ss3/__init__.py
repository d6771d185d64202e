"""Stock Synthesis 3.30 models: a parser for each file, and then their translation."""

from jaxassess.importers.ss3.model import read

__all__ = ["read"]
