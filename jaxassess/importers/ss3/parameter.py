"""A line of Stock Synthesis's parameters, as one of our settings."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxassess.importers.ss3 import priors, series
from jaxassess.importers.ss3.lines import Line
from jaxassess.importers.ss3.scale import FROM_LOG, SAME, Scale, rounded
from jaxassess.importers.ss3.translation import Translation
from jaxassess.tables.table import Floats, Table

_LINKS = {1: "times", 2: "plus", 3: "logit"}  # of the environment
_MULTIPLIES, _ADDS, _REPLACES, _ACCUMULATES = range(4)  # as forms of blocks


def start_of(setting: Any) -> float:
    while isinstance(setting, dict):
        setting = setting.get("start", setting.get("value", 0.0))
    return setting


def yearly_table(own: Translation, years: range, values: Floats) -> Table:
    return Table(
        str(own.draft.source), np.array([[rounded(each)] for each in values]), tuple(years)
    )


class Setting(NamedTuple):
    """How some of their parameters become ours."""

    own: Translation
    scale: Scale = SAME
    least: float = -math.inf  # ours cannot go below this
    has_data: bool = True  # without any, one that has no prior either is not estimated
    is_unseen: bool = False  # it moves nothing that counts, so its deviations are as they were

    def on(self, scale: Scale, least: float = -math.inf) -> "Setting":
        return self._replace(scale=scale, least=least)

    def is_estimated(self, line: Line) -> bool:
        return line.is_estimated and (self.has_data or priors.has_prior(self.own, line))

    def _bounds(self, line: Line) -> list[float]:
        return sorted(self.scale(each) for each in line.bounds)

    def scalar(self, line: Line) -> Any:
        """A number, or a prior with bounds and a start."""
        low, high = self._bounds(line)
        if not (self.is_estimated(line) and (low := max(low, self.least)) < high):
            return max(self.scale(line.value), self.least)
        line.record.has_no_effect("phase")  # we have our own phases
        bounds = {
            "lower": low,
            "upper": high,
            "start": min(max(self.scale(line.record.value), low), high),
        }
        return (priors.prior(self.own, line, self.scale) or {"prior": "uniform"}) | bounds

    def after(self, name: str, before: Any, line: Line) -> Any:
        """One that is the log of a factor on another, whose setting is `before`."""
        if not isinstance(before, dict):
            return self.on(Scale(before, log=True)).scalar(line)
        factor = self.on(FROM_LOG).scalar(line)
        return {"same_as": name, "times": None if factor == 1 else factor}

    def _trend(self, line: Line) -> dict[str, Any]:
        (end, middle, width), kind, years = line.block_lines, line.record.block, self.own.years
        found = {"width": self.on(SAME, 1e-3).scalar(width)}
        if kind == -2:
            return found | {"end": self.scalar(end), "middle": self.on(SAME).scalar(middle)}
        low, high = (self.scale(each) for each in line.bounds)
        if kind == -3:
            found["end"] = self.on(Scale(high - low, low), self.least).scalar(end)
            return found | {"middle": self.on(Scale(len(years) - 1, years[0])).scalar(middle)}
        # These are offsets on a logit scale, whose priors we have no family for.
        for at, (key, own) in enumerate((("end", end), ("middle", middle))):
            given = (
                series.trend_ends(line, years, each, each)[at] for each in (own.guess, *own.bounds)
            )
            value, *ends = ((SAME if at else self.scale)(each) for each in given)
            found[key] = value
            if self.is_estimated(own) and min(ends) < value < max(ends):
                own.record.has_no_effect("value", "phase")
                found[key] = {
                    "prior": "uniform",
                    "lower": min(ends),
                    "upper": max(ends),
                    "start": value,
                }
            else:
                _ = own.value
        return found

    def _block_years(self, line: Line) -> list[list[int]]:
        """Where blocks overlap, the later holds."""
        owner = {
            y: at
            for at, (a, b) in enumerate(line.block_years)
            for y in self.own.years
            if a <= y <= b
        }
        return [
            sorted(y for y, at in owner.items() if at == n) for n in range(len(line.block_years))
        ]

    def _covariate(self, values: Floats, effect: Any, link: str) -> dict[str, Any]:
        """`values` run through the year after the data."""
        table = yearly_table(self.own, series.span_of(self.own.data)[1:], values)
        return {"series": table, "effect": effect, "future": "last", "centre": 0, "link": link}

    def _steps(self, line: Line) -> list[dict[str, Any]]:
        """Blocks that each add to the last, as the effects of being in it or a later one."""
        by_block, found = self._block_years(line), []
        for at, own in enumerate(line.block_lines):
            inside = np.isin(self.own.years, [year for years in by_block[at:] for year in years])
            if not inside.any():
                own.has_no_effect()
                continue
            effect = self.on(Scale(self.scale.factor)).scalar(own)
            found.append(self._covariate(1.0 * np.append(inside, inside[-1]), effect, "plus"))
        return found

    def _blocks(self, line: Line) -> dict[str, Any]:
        form, found, total, scale = line.record.block_form, [], 0.0, self.scale
        if form not in range(4) or (form == _MULTIPLIES and scale.shift):
            return {}
        line.record.has_no_effect("block")  # beyond this
        if form == _ACCUMULATES and any(map(self.is_estimated, line.block_lines[:-1])):
            return {"covariates": self._steps(line)}
        for years, own in zip(self._block_years(line), line.block_lines, strict=True):
            step = self.on(
                FROM_LOG if form == _MULTIPLIES else Scale(scale.factor, scale.factor * total)
            )
            total += own.guess * (form == _ACCUMULATES)
            if not years:
                own.has_no_effect()
                continue
            runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
            spans = [self.own.draft.span(run[0], run[-1]) for run in runs]
            key = {_MULTIPLIES: "times", _REPLACES: "value"}.get(form, "plus")
            given = (self if form == _REPLACES else step).scalar(own)
            found.append({"years": spans if len(spans) > 1 else spans[0], key: given})
        return {"blocks": found}

    def _link(self, line: Line, link: str) -> tuple[dict[str, Any], Scale] | None:
        """Its settings, and the scale of what acts through it."""
        if link == "logit":
            return {"link": link, "between": self._bounds(line)}, Scale(np.sign(self.scale.factor))
        if link == "times" and self.scale.shift:
            return None
        return {"link": link}, Scale(self.scale.factor) if link == "plus" else SAME

    def _environment(self, line: Line) -> list[dict[str, Any]]:
        (kind, number), data = divmod(int(line.record.peek("environment")), 100), self.own.data
        if kind not in _LINKS or (link := self._link(line, _LINKS[kind])) is None:
            return []
        line.record.has_no_effect("environment")  # beyond this
        values, (effect,) = data.variable(number, series.span_of(data)[1:]), line.environment_lines
        if not values[:-1].any():
            effect.has_no_effect()
            return []
        how = self.on(link[1])._replace(has_data=self.has_data and bool(np.ptp(values[:-1])))
        return [self._covariate(values, how.scalar(effect), "") | link[0]]

    def _known_deviations(self, line: Line) -> dict[str, Any]:
        own, data = self.own, self.own.data
        line.record.has_no_effect("deviations")
        for each in line.deviation_lines:
            each.has_no_effect()
        offsets = series.by_year(line, data) - series.by_year(line, data, with_deviations=False)
        if not offsets.any():
            return {}
        return {
            "offsets": yearly_table(own, series.span_of(data)[1:], self.scale.factor * offsets[1:])
        }

    def _deviations(self, line: Line) -> dict[str, Any]:
        own, given, (sd, correlation) = (
            self.own,
            series.deviations_of(line, self.own.data),
            line.deviation_lines,
        )
        if self.is_unseen or not (given.is_estimated and given.years and sd.guess > 0):
            return self._known_deviations(line)
        link = self._link(
            line, {series.TIMES: "times", series.BOUNDED_AR1: "logit"}.get(given.kind, "plus")
        )
        weight, years, keep = own.weight("deviations"), given.years, given.memory
        if link is None or not (
            self.has_data and weight and 0 < given.kind <= series.PENALISED_AR1
        ):
            return {}
        line.record.has_no_effect("deviations")  # beyond this
        correlation.has_no_effect() if given.kind < series.AR1 else correlation.value
        is_ar1 = 0 < abs(keep) < 1
        if is_ar1 or given.kind == series.PENALISED_AR1 or sd.is_estimated:
            own.draft.warn(f"The penalty on the deviations of {line.label} is only approximated.")
        size = abs(link[1].factor) / math.sqrt(weight * (1 - is_ar1 * keep**2))
        found = {
            "sd": self.on(Scale(size), 1e-9).scalar(sd),
            "years": own.draft.span(years[0], years[-1]),
        }
        if keep:
            found |= (
                {"process": "ar1", "correlation": keep} if is_ar1 else {"process": "random-walk"}
            )
        if years[-1] < own.years[-1] or (keep and not given.goes_on and years[-1] == own.years[-1]):
            found["after"] = "last" if given.goes_on else "zero"
        if years[-1] == own.years[-1] and given.goes_on and not keep:
            found["after"] = "last"
        if line.past_deviations is not None:
            found["start"] = yearly_table(
                own, years, link[1].factor * series.past_path(line, own.data)
            )
            own.with_our_deviations[line] = len(years)
        return {"deviations": found | link[0]}

    def changes(self, line: Line) -> dict[str, Any]:
        """Its trend, blocks, covariates and deviations, on a scale that is not a log."""
        found: dict[str, Any] = {}
        if line.block_lines:
            found = (
                self._blocks(line)
                if line.record.peek("block") > 0
                else {"trend": self._trend(line)}
            )
        if line.environment_lines:
            found["covariates"] = found.get("covariates", []) + self._environment(line)
        found |= self._deviations(line) if line.deviation_lines else {}
        return {key: each for key, each in found.items() if each != []}

    def varying(self, line: Line) -> Any:
        """As `scalar`, with its changes. Its logarithm takes those, if theirs is one."""
        how = self.on(self.scale.of_the_logarithm) if self.scale.log else self
        found, is_normal = how.changes(line), line.record.peek("prior_type") in (0, priors.NORMAL)
        if not found and (is_normal or not (self.scale.log and self.is_estimated(line))):
            return self.scalar(line)
        return {"value": how.scalar(line), **found, "log": self.scale.log or None}


def tied_to(name: str, given: Any) -> Any:
    """The same setting, whose parameters are those of the one that has this name.

    Deviations cannot be shared, and are left out.
    """
    if not isinstance(given, dict) or "same_as" in given or "prior" in given:
        return {"same_as": name} if isinstance(given, dict) else given
    found: dict[str, Any] = given | {
        "value": tied_to(name + ".log" * bool(given.get("log")), given["value"]),
        "deviations": None,
    }
    if "trend" in given:
        found["trend"] = {
            key: tied_to(f"{name}.trend.{key}", v) for key, v in given["trend"].items()
        }
    for number, each in enumerate(given.get("covariates", ()), start=1):
        own = each | {"effect": tied_to(f"{name}.covariate{number}.effect", each["effect"])}
        found["covariates"] = [*found["covariates"][1:], own]
    for number, each in enumerate(given.get("blocks") or (), start=1):
        (how,) = each.keys() - {"years"}
        own = each | {
            how: tied_to(f"{name}.block{number}" + f".{how}" * (how != "value"), each[how])
        }
        found["blocks"] = [*found["blocks"][1:], own]
    return found
