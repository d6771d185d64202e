"""A line of Stock Synthesis's parameters, as one of our settings."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxassess.importers.draft import Draft, penalty_on_log
from jaxassess.importers.ledger import Record
from jaxassess.tables.table import Floats

_SYMMETRIC_BETA, _BETA, _LOGNORMAL, _CORRECTED_LOGNORMAL, _GAMMA, _NORMAL = range(1, 7)
_WIDEST_LOG_SD = 3.0
_CONTINUED = 20  # added to a kind of deviation, to keep its last value
_TIMES, _PLUS, _WALK, _AR1, _PENALISED_AR1 = 1, 2, 3, 4, 6


def _rounded(value: float) -> float:
    return float(f"{value:.12g}")


class Scale(NamedTuple):
    """Ours is `shift` + `factor` × theirs; or with `log`, × its exponential."""

    factor: float = 1.0
    shift: float = 0.0
    log: bool = False

    def __call__(self, value: float) -> float:
        return _rounded(
            self.shift + self.factor * (math.exp(min(value, 200)) if self.log else value)
        )


SAME, FROM_LOG = Scale(), Scale(log=True)


@dataclass
class Parameter:
    """Its phase counts as used only where it is estimated here too; and so with its prior."""

    line: Record
    last_phase: float = math.inf
    # The short lines of its changes with time, and the standardised deviations of a past fit.
    block_years: list[list[int]] = field(default_factory=list)
    block_lines: list["Parameter"] = field(default_factory=list)
    environment_lines: list["Parameter"] = field(default_factory=list)
    deviation_lines: list["Parameter"] = field(default_factory=list)
    past_deviations: Floats | None = None

    @property
    def value(self) -> float:
        """For one that is fixed here."""
        if not self.is_estimated:
            self.line.has_no_effect("phase", "prior_type")
        return self.line.value

    @property
    def guess(self) -> float:
        return self.line.peek("value")

    @property
    def is_estimated(self) -> bool:
        bounded = self.line.peek("lower") < self.line.peek("upper")
        return bounded and 0 < self.line.peek("phase") <= self.last_phase

    @property
    def changes(self) -> bool:
        return bool(self.block_lines or self.deviation_lines)

    @property
    def short_lines(self) -> list["Parameter"]:
        return [*self.block_lines, *self.environment_lines, *self.deviation_lines]

    def has_no_effect(self) -> None:
        for each in (self, *self.short_lines):
            each.line.has_no_effect()

    def is_idle_at(self, value: float) -> bool:
        """If so it is used up, but for any changes with time."""
        return self.guess == value and not self.is_estimated and self.value == value

    def note_lost_bounds(self, draft: Draft, what: str) -> None:
        """For one that is estimated here without them."""
        draft.note(
            f"The bounds on {what}, {self.line.lower:g} to {self.line.upper:g}, were dropped."
        )

    def prior(self, scale: Scale = SAME) -> dict[str, Any] | None:
        """With no bounds. Ours has its mode where their penalty is least. None if we have none."""
        line, factor = self.line, scale.factor
        kind, centre, sd = (line.peek(name) for name in ("prior_type", "prior", "prior_sd"))
        low, high, found = line.peek("lower"), line.peek("upper"), None
        is_plain, is_log_normal = (
            not scale.log and factor > 0,
            sd <= _WIDEST_LOG_SD and abs(centre) < 50,
        )
        if kind == _NORMAL and not scale.log:
            found = {"prior": "normal", "mean": scale(centre), "sd": _rounded(sd * abs(factor))}
        elif kind == _NORMAL and is_log_normal:
            found = penalty_on_log(scale(centre), sd)
        elif (
            kind in (_LOGNORMAL, _CORRECTED_LOGNORMAL)
            and is_plain
            and is_log_normal
            and not scale.shift
        ):
            found = penalty_on_log(scale(math.exp(centre - (kind != _LOGNORMAL) * sd**2 / 2)), sd)
        elif kind == _GAMMA and is_plain and centre > 0 < sd and not scale.shift:
            found = {"prior": "gamma", "shape": (centre / sd) ** 2, "rate": centre / sd**2 / factor}
        elif kind in (_SYMMETRIC_BETA, _BETA) and is_plain and sd > 0:
            share, size = (
                (centre - low) / (high - low),
                (centre - low) * (high - centre) / sd**2 - 1,
            )
            a, b = (
                (1 + sd, 1 + sd) if kind == _SYMMETRIC_BETA else (size * share, size * (1 - share))
            )
            ends = {"least": scale(low), "most": scale(high)}
            found = (
                {"prior": "scaled-beta", "a": _rounded(a), "b": _rounded(b), **ends}
                if min(a, b) >= 1
                else None
            )
        if found is None or not sd > 0:
            return None
        line.has_no_effect("prior_type")  # beyond this
        return found

    def setting(self, scale: Scale = SAME, free: bool = True, least: float = -math.inf) -> Any:
        """A number, or a prior with bounds and a start. Ours cannot go below `least`."""
        low, high = sorted(scale(self.line.peek(name)) for name in ("lower", "upper"))
        if not (free and self.is_estimated and max(low, least) < high):
            return max(scale(self.value), least)
        self.line.has_no_effect("phase")  # we have our own phases
        low = max(low, least)
        bounds = {"lower": low, "upper": high, "start": min(max(scale(self.line.value), low), high)}
        return (self.prior(scale) or {"prior": "uniform"}) | bounds

    def _trend(self, draft: Draft, scale: Scale, free: bool, least: float) -> dict[str, Any]:
        (end, middle, width), kind = self.block_lines, self.line.block
        first, span = draft.years[0], len(draft.years) - 1
        low, reach = self.line.lower, self.line.upper - self.line.lower
        self.line.has_no_effect("block_form")
        found = {"width": width.setting(free=free, least=1e-3)}
        if kind == -2:
            return found | {
                "end": end.setting(scale, free, least),
                "middle": middle.setting(free=free),
            }
        if kind == -3:
            across = Scale(scale.factor * reach, scale(low))
            return found | {
                "end": end.setting(across, free, least),
                "middle": middle.setting(Scale(span, first), free),
            }
        share = np.clip((self.line.value - low + 1e-7) / (reach + 2e-7), 1e-12, 1 - 1e-12)
        odds = {
            "end": (end, share / (1 - share), scale(low), scale.factor * reach),
            "middle": (middle, 2.0, first, span),
        }
        for key, (own, base, start, size) in odds.items():  # these are offsets on a logit scale
            value, *ends = (
                _rounded(start + size / (1 + math.exp(np.clip(-2 * each, -50, 50)) / base))
                for each in (own.guess, own.line.lower, own.line.upper)
            )
            if free and own.is_estimated and min(ends) < value < max(ends):
                own.line.has_no_effect("value", "phase")
                found[key] = {
                    "prior": "uniform",
                    "lower": min(ends),
                    "upper": max(ends),
                    "start": value,
                }
            else:
                own.setting(free=False)  # which accounts for it
                found[key] = value
        return found

    def _blocks(self, draft: Draft, scale: Scale, free: bool, least: float) -> list[dict[str, Any]]:
        form, found, total = self.line.peek("block_form"), [], 0.0
        if form not in (0, 1, 2, 3) or (scale.log and form == 0):
            return []
        self.line.has_no_effect("block", "block_form")
        taken: set[int] = set()
        for span, own in reversed(list(zip(self.block_years, self.block_lines, strict=True))):
            years = [y for y in draft.years if span[0] <= y <= span[1] and y not in taken]
            if not years:
                own.has_no_effect()
                continue
            taken |= set(years)  # where blocks overlap, the later holds
            if form == 3:
                total = sum(each.guess for each in self.block_lines[: self.block_lines.index(own)])
            step = FROM_LOG if scale.log or form == 0 else Scale(scale.factor, scale.factor * total)
            key = "value" if form == 2 else "times" if step.log else "plus"
            given = own.setting(scale, free, least) if form == 2 else own.setting(step, free)
            whole = years == list(range(years[0], years[-1] + 1))
            spans = draft.span(years[0], years[-1]) if whole else [draft.span(y, y) for y in years]
            found.append({"years": spans, key: given})
        return found[::-1]

    def deviations(self, draft: Draft, scale: Scale = SAME, free: bool = True) -> dict[str, Any]:
        """Its `deviations`, if they are estimated, or else any known `offsets`."""
        line, (sd, correlation) = self.line, self.deviation_lines
        link, (first, last) = line.peek("deviations") % _CONTINUED, line.peek("deviation_years")
        goes_on = line.peek("deviations") > _CONTINUED or last >= draft.years[-1]
        years = np.arange(max(first, draft.years[0]), min(last, draft.years[-1] + 1) + 1, dtype=int)
        estimated = 0 < line.peek("deviation_phase") <= self.last_phase
        known = self.past_deviations is not None and self.past_deviations.any()
        if not len(years) or not (estimated or known):
            for each in (sd, correlation):
                each.has_no_effect()
            line.has_no_effect("deviations")
            return {}
        if link not in (_TIMES, _PLUS, _WALK, _AR1, _PENALISED_AR1) or (estimated and not free):
            return {}
        line.has_no_effect("deviations")
        keep = {_WALK: 1.0, _AR1: correlation.guess, _PENALISED_AR1: correlation.guess}.get(
            link, 0.0
        )
        if keep == correlation.guess and not correlation.is_estimated:
            correlation.has_no_effect()  # beyond that
        if not estimated:
            assert self.past_deviations is not None
            path, now, shocks = np.zeros(len(draft.years) + 1), 0.0, iter(self.past_deviations)
            for year in years.tolist():
                now = keep * now + sd.value * next(shocks, 0.0)
                path[
                    year - draft.years[0] : None
                    if line.deviations > _CONTINUED
                    else year + 1 - draft.years[0]
                ] = now
            offsets = self.guess * np.expm1(path) if link == _TIMES else path
            return {"offsets": draft.table(scale.factor * offsets)}
        relative = self.guess if link == _TIMES else 1.0
        size = abs(relative * (1.0 if scale.log else scale.factor)) / math.sqrt(
            1 - keep**2 if abs(keep) < 1 else 1
        )
        found = {
            "sd": sd.setting(Scale(size or 1.0), least=1e-6),
            "years": draft.span(years[0], years[-1]),
        }
        if keep:
            found |= (
                {"process": "random-walk"}
                if abs(keep) >= 1
                else {"process": "ar1", "correlation": keep}
            )
        if bool(keep) != goes_on and last < draft.years[-1]:
            draft.warn(f"The deviations of {line.label} are only approximated.")
        return {"deviations": found}

    def varying(
        self, draft: Draft, scale: Scale = SAME, free: bool = True, least: float = -math.inf
    ) -> Any:
        """As `setting`, with any trend, blocks and deviations."""
        found: dict[str, Any] = {}
        if self.block_lines and self.line.peek("block") > 0:
            found |= (
                {"blocks": blocks} if (blocks := self._blocks(draft, scale, free, least)) else {}
            )
        elif self.block_lines and self.line.peek("block") >= -3 and not scale.log:
            found["trend"] = self._trend(draft, scale, free, least)
        if self.deviation_lines and not scale.log:
            # Ours multiply a parameter that must be positive.
            is_positive = (
                least > -math.inf
                and self.guess > 0
                and self.line.peek("deviation_phase") > 0 < self.last_phase
            )
            found |= self.deviations(draft, Scale(1 / self.guess) if is_positive else scale, free)
        value = self.setting(scale, free, least)
        return {"value": value, **found} if found else value
