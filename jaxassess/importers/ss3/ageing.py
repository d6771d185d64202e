"""The error in reading ages, from a Stock Synthesis model."""

import math
from typing import Any

import numpy as np

from jaxassess.importers.ss3 import series
from jaxassess.importers.ss3.parameter import Setting
from jaxassess.importers.ss3.translation import Translation
from jaxassess.tables.table import AgeingError, Floats

_normal_cdf = np.vectorize(lambda z: 0.5 * math.erfc(-z / math.sqrt(2)))


def _has_parameters(own: Translation, number: int) -> bool:
    return own.data.ageing[number - 1].sd[0] < 0


def is_estimated(own: Translation, number: int) -> bool:
    """Whether it becomes the stock's own. Its bias and its sd must then be straight lines."""
    if not _has_parameters(own, number):
        return False
    start, *_, bias_power, first_sd, _, sd_power = lines = own.control.other_biology["ageing error"]
    is_straight = all(line.is_constant and line.guess == 0 for line in (bias_power, sd_power))
    is_straight &= (
        start.is_constant
        and start.guess in own.data.ages[:-1]
        and (first_sd.is_constant or not start.guess)
    )
    return is_straight and any(
        each.is_estimated for line in lines for each in (line, *line.short_lines)
    )


def biology_settings(own: Translation) -> dict[str, Any]:
    """For an ageing error that `is_estimated`."""
    start, first_bias, last_bias, bias_power, first_sd, last_sd, sd_power = (
        own.control.other_biology["ageing error"]
    )
    age, oldest, setting = start.value, own.data.ages[-1], Setting(own)
    for line in (bias_power, sd_power):
        line.is_idle_at(0.0)
    bias = {age - 1: 0.0, age: setting.varying(first_bias), oldest: setting.varying(last_bias)}
    sd = {-0.5: 0.0, age: setting.varying(first_sd), oldest: setting.varying(last_sd)}
    curves = (
        {"form": "broken-line", "knots": [*each], "values": [*each.values()]} for each in (bias, sd)
    )
    return dict(zip(("ageing_bias", "ageing_sd"), curves, strict=True))


def _from_parameters(own: Translation, year: int) -> tuple[Floats, Floats]:
    """The mean and the sd of the age that is read."""
    lines, ages = own.control.other_biology["ageing error"], np.array(own.data.ages, float)
    now = (series.fixed_by_year(line, own.data)[year - own.years[0] + 1] for line in lines)
    start, first_bias, last_bias, bias_power, first_sd, last_sd, sd_power = now
    past, span, is_young = ages - start, max(ages[-1] - start, 1e-9), ages < int(start)

    def between(first: float, last: float, power: float) -> Floats:
        power = float(np.clip(power, -5, 5))
        return first + (last - first) * (
            np.expm1(-power * past) / np.expm1(-power * span) if power else past / span
        )

    mean = ages + 0.5 + np.where(is_young, 0.0, between(first_bias, last_bias, bias_power))
    return mean, np.where(
        is_young, first_sd * (ages + 0.5) / (start + 0.5), between(first_sd, last_sd, sd_power)
    )


def _matrix(own: Translation, number: int, year: int) -> Floats:
    ages, given = np.array(own.data.ages), own.data.ageing[number - 1]
    mean, sd = (
        _from_parameters(own, year) if _has_parameters(own, number) else (given.mean, given.sd)
    )
    mean, sd = np.where(mean <= -1, ages + 0.5, mean), np.maximum(sd, 1e-9)
    below = _normal_cdf((ages[1:] - mean[:, None]) / sd[:, None])
    return np.diff(below, prepend=0.0, append=1.0, axis=1).round(12)


def sample_settings(own: Translation, by_year: dict[int, int]) -> dict[str, Any]:
    """`by_year` has the number of each year's ageing error."""
    if any(is_estimated(own, number) for number in by_year.values()):
        own.draft.settings["biology"] |= biology_settings(own)
        return {"misread": True}
    years, ages = tuple(sorted(by_year)), tuple(own.data.ages)
    keys = [(by_year[year], year if _has_parameters(own, by_year[year]) else 0) for year in years]
    matrices = {key: _matrix(own, *key) for key in {*keys}}
    stack = np.array([matrices[key] for key in keys])
    if np.allclose(stack, np.eye(len(ages)), rtol=0, atol=1e-11):
        return {}
    is_steady = np.all(stack == stack[0])
    return {
        "ageing_error": AgeingError(
            str(own.draft.source),
            stack[:1] if is_steady else stack,
            None if is_steady else years,
            ages,
            ages,
        )
    }
