"""Bulk ESS and rank-normalised split R-hat (Vehtari et al. 2021), for many quantities at once.

They equal ArviZ's, which takes longer to import than a small model takes to sample.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxassess.model.setup import Setup
from jaxassess.tables.table import Floats

_AT_ONCE = 64  # quantities; it bounds the working memory


def _normal_scores(draws: Floats) -> Floats:
    """Of [quantity, chain, draw], by rank among all chains. Ties share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    ranks = np.empty(flat.shape)
    for values, own in zip(flat, ranks, strict=True):
        _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
        own[:] = (np.cumsum(counts) - (counts - 1) / 2)[place]
    return ndtri((ranks - 3 / 8) / (flat.shape[1] + 1 / 4)).reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Within the chains, and in all."""
    length, within = draws.shape[2], draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _rhat(draws: Floats) -> Floats:
    within, whole = _variances(draws)
    return np.sqrt(whole / within)


def _ess(draws: Floats) -> Floats:
    """By Geyer's rule: sum pairs of autocorrelations while they are positive, never rising."""
    count, chains, length = draws.shape
    spectrum = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=1))[:, :length] / length
    within, whole = _variances(draws)
    correlation = 1 - (within[:, None] - covariance) / whole[:, None]
    correlation[:, 0] = 1
    lags = 2 * max((length - 1) // 2, 1)
    even = correlation[:, :lags:2]
    pairs = even + correlation[:, 1:lags:2]
    summed = np.cumprod(pairs[:, :-1] > 0, axis=1)
    end = np.arange(count), summed.sum(axis=1)
    # The next even lag counts once, which steadies the estimate for antithetic chains.
    extra = np.where(pairs[end] >= 0, even[end], np.maximum(even[end], 0))
    time = 2 * np.sum(summed * np.minimum.accumulate(pairs[:, :-1], axis=1), axis=1) + extra - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def _halved(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


@np.errstate(all="ignore")
def ess_and_rhat(draws: Floats) -> tuple[Floats, Floats]:
    """Of [chain, draw, quantity]; NaN for a constant."""
    ess, rhat = np.full((2, draws.shape[2]), np.nan)
    varying = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 1e-12 * np.abs(draws[0, 0]))
    for first in range(0, len(varying), _AT_ONCE):
        picked = varying[first : first + _AT_ONCE]
        halves = _halved(np.moveaxis(draws[:, :, picked], 2, 0))
        bulk = _normal_scores(halves)
        tails = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        ess[picked], rhat[picked] = _ess(bulk), np.fmax(_rhat(bulk), _rhat(tails))
    return ess, rhat


class Mixing(NamedTuple):
    """By name."""

    ess: dict[str, float]
    rhat: dict[str, float]

    @property
    def min_ess(self) -> float:
        return min(self.ess.values())

    @property
    def max_rhat(self) -> float:
        return max(self.rhat.values())


def mixing(setup: Setup, x: Floats) -> Mixing:
    """Of every parameter, on the sampler's scale. One that never moved has failed."""
    names = [name for name, active in zip(setup.names, setup.active, strict=True) if active]
    ess, rhat = ess_and_rhat(x[:, :, setup.active])
    ess, rhat = np.nan_to_num(ess), np.where(np.isnan(rhat), np.inf, rhat)
    return Mixing(*(dict(zip(names, each.tolist(), strict=True)) for each in (ess, rhat)))
