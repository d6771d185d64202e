"""The value of one of Stock Synthesis's parameters in each year, were it not estimated."""

import math
from typing import NamedTuple

import numpy as np

from jaxassess.importers.ss3.data import Data
from jaxassess.importers.ss3.lines import Line
from jaxassess.tables.table import Floats

TIMES, PLUS, WALK, AR1, BOUNDED_AR1, PENALISED_AR1 = range(1, 7)  # as kinds of deviation
CONTINUED = 20  # added to one of those, to keep its last value
_EDGE = 1e-7
_normal_cdf = np.vectorize(lambda z: 0.5 * math.erfc(-z / math.sqrt(2)))


class Deviations(NamedTuple):
    kind: int
    years: range
    goes_on: bool
    memory: float  # the share of each year's deviation that the next keeps
    is_estimated: bool


def span_of(data: Data) -> range:
    """From the year before the data to the year after."""
    return range(data.years[0] - 1, data.years[-1] + 2)


def deviations_of(line: Line, data: Data) -> Deviations:
    code, (first, last) = (
        int(line.record.peek("deviations")),
        line.record.deviation_years.astype(int),
    )
    kind, phase = code % CONTINUED, line.record.deviation_phase
    memory = line.deviation_lines[1].guess if kind >= AR1 else float(kind == WALK)
    years = range(max(first, data.years[0]), min(last, data.years[-1] + 1) + 1)
    return Deviations(kind, years, code > CONTINUED, memory, 0 < phase <= line.last_phase)


def past_path(line: Line, data: Data) -> Floats:
    """[year of its deviations]: what they came to in a past fit."""
    own, found, now = deviations_of(line, data), [], 0.0
    shocks = iter(() if line.past_deviations is None else line.past_deviations)
    for _ in own.years:
        now = own.memory * now + line.deviation_lines[0].guess * next(shocks, 0.0)
        found.append(now)
    return np.array(found)


def within_bounds(line: Line, value: Floats | float, step: Floats | float) -> Floats:
    """`step` is on the logit scale between its bounds."""
    low, high = line.bounds
    with np.errstate(all="ignore"):
        return low + (high - low) / (
            1 + np.exp(-step) * (high - value + _EDGE) / (value - low + _EDGE)
        )


def trend_ends(line: Line, years: range, end: float, middle: float) -> tuple[float, float]:
    """The last value and the middle year, from their parameters."""
    kind, (low, high), span = line.record.peek("block"), line.bounds, len(years) - 1
    if kind == -1:
        passed = 1 / (1 + math.exp(min(-2 * middle, 200)) / 2)
        return float(within_bounds(line, line.guess, 2 * end)), years[0] + span * passed
    return (end, middle) if kind == -2 else (low + (high - low) * end, years[0] + span * middle)


def _with_blocks(line: Line, data: Data) -> Floats:
    years, base = np.array(span_of(data)), line.guess
    found, now = np.full(len(years), base), base
    if line.record.peek("block", 0) < 0:
        end, middle = trend_ends(line, data.years, *(each.guess for each in line.block_lines[:2]))
        passed = _normal_cdf(
            (years.clip(data.years[0], data.years[-1]) - middle) / line.block_lines[2].guess
        )
        return base + (end - base) * (passed - passed[0]) / (passed[-1] - passed[0] + 1e-300)
    for (first, last), own in zip(line.block_years, line.block_lines, strict=True):
        forms = (base * math.exp(min(own.guess, 200)), base + own.guess, own.guess, now + own.guess)
        now = forms[int(line.record.block_form) % len(forms)]
        found[(years >= first) & ((years <= last) | (last >= data.years[-1]))] = now
    return found


def _with_environment(line: Line, data: Data, values: Floats) -> Floats:
    if not line.environment_lines or (code := int(line.record.peek("environment"))) < 0:
        return values
    given, (effect, *slope) = (
        data.variable(code % 100, span_of(data)),
        (e.guess for e in line.environment_lines),
    )
    if slope:
        return values * 2 / (1 + np.exp(-slope[0] * (given - effect)))
    step = effect * given
    return (values * np.exp(step), values + step, within_bounds(line, values, step))[
        code // 100 - 1
    ]


def by_year(line: Line, data: Data, with_deviations: bool = True) -> Floats:
    """Over `span_of`."""
    found = _with_environment(line, data, _with_blocks(line, data))
    if not (with_deviations and line.deviation_lines and (own := deviations_of(line, data)).years):
        return found
    rows, path = np.array(own.years) - data.years[0] + 1, past_path(line, data)
    moved = {TIMES: found[rows] * np.exp(path), BOUNDED_AR1: within_bounds(line, found[rows], path)}
    found[rows] = moved.get(own.kind, found[rows] + path)
    if own.goes_on:
        found[rows[-1] :] = found[rows[-1]]
    return found


def fixed_by_year(line: Line, data: Data) -> Floats:
    """For one that cannot be estimated here. The ledger then lists any that they estimate."""
    for each in (line, *line.short_lines):
        _ = each.value
    line.record.has_no_effect(*["block"] * bool(line.block_lines))
    if line.environment_lines and line.record.peek("environment") > 0:
        line.record.has_no_effect("environment")
    if line.deviation_lines and not deviations_of(line, data).is_estimated:
        line.record.has_no_effect("deviations")
    return by_year(line, data)
