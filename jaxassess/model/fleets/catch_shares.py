"""The fleets' shares of the catch, where the file does not state them. Unknown is never zero."""

import numpy as np

from jaxassess.model.settings import Assessment
from jaxassess.tables.table import Floats

RECENT_YEARS = 5


def complete_rows(catch: Floats) -> np.ndarray:
    """The years of a [year, fleet] catch in which every fleet's is known."""
    return np.flatnonzero(~np.isnan(catch).any(axis=1))


def _mean_of_known(catch: Floats) -> Floats:
    """[fleet]. One whose catch is never known is taken to be like the others."""
    counts = np.sum(~np.isnan(catch), axis=0)
    means = np.nansum(catch, axis=0) / np.maximum(counts, 1)
    return np.where(counts > 0, means, means.sum() / max(np.count_nonzero(counts), 1))


def future_shares(settings: Assessment, catch: Floats) -> Floats:
    """[fleet]: as stated, or else those of the last five years in which all catches are known."""
    complete = catch[complete_rows(catch)]
    options = (
        np.array([fleet.share or 0.0 for fleet in settings.fleets.values()]),
        complete[-RECENT_YEARS:].sum(axis=0),
        complete.sum(axis=0),
        _mean_of_known(catch),
        np.ones(len(settings.fleets)),
    )
    return next(totals / totals.sum() for totals in options if totals.sum() > 0)


def first_catch(catch: Floats) -> Floats | None:
    """[fleet]: that of the first year in which all are known; None if there was no fishing."""
    first = catch[complete_rows(catch)[:1]]
    return first[0] if first.sum() > 0 else None
