"""The labels of length bins: lower edges, ranges, and what R's `read.csv` makes of ranges."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from jaxassess.tables import headers

_NUMBER = r"\d{1,4}(?:[.,]\d+)?"
_WORDS = "|".join(sorted(headers.LENGTH_WORDS, key=len, reverse=True))
_START = re.compile(rf"(?:{_WORDS}|l)[\s._]*|x")
_UNIT = re.compile(r"[\s._]*[(\[]?(?<![a-z])([cm]m)[)\].]?")
_INTERVAL = re.compile(
    rf"[\[(\]]\s*(-inf|{_NUMBER})\s*;\s*(inf|{_NUMBER})\s*[)\]\[]"
    r"|[\[(\]]\s*(-inf|\d+(?:\.\d+)?)\s*,\s*(inf|\d+(?:\.\d+)?)\s*[)\]\[]"
)
_SLACK = 1e-9


class LabelError(ValueError):
    """Labels that cannot be read with confidence; the caller knows the place."""


class Bin(NamedTuple):
    low: float
    high: float | None = None  # as it was written; infinite for `90+`
    exact: bool = False  # `high` is the true end, as in `[20,23)`, where `20-22` may mean 22.9

    @property
    def plus(self) -> bool:
        return self.high == math.inf


def _bare(cell: str) -> str:
    """Without the word for length and the unit."""
    text = headers.folded(headers.unmangled(headers.plain(cell)))
    text = re.sub("[\u2010-\u2015\u2212~]", "-", text).replace("≥", ">=").replace("≤", "<=")
    if start := _START.match(text):
        text = text[start.end() :].removeprefix("_")
    return _UNIT.sub("", text).strip()


def _float(text: str) -> float:
    return max(float(text.replace(",", ".")), 0.0)


def _dotted_range(text: str) -> Bin | None:
    """R writes `20-22.5` as `20.22.5`, and `[20,23)` as `.20.23.`."""
    exact, parts = text.startswith("."), text.strip(".").split(".")
    if not re.fullmatch(r"\d+(\.\d+){2,3}|\.\d+(\.\d+){1,2}\.(inf\.|\d+\.)?|\.\d+\.inf\.", text):
        return None
    cuts = [cut for cut in (1, 2) if 1 <= len(parts) - cut <= 2 and parts[cut:][1:] != ["inf"]]
    found = [Bin(float(".".join(parts[:c])), float(".".join(parts[c:])), exact) for c in cuts]
    found = [each for each in found if each.low < (each.high or 0)]
    return found[0] if len(found) == 1 else None


def _alone(cell: str) -> Bin | None:
    """One label, where its neighbours do not say otherwise."""
    text = _bare(cell)
    if found := re.fullmatch(r"(\d{1,4})(?:[.,_](\d+))?", text):
        return Bin(float(f"{found[1]}.{found[2] or 0}"))
    if found := re.fullmatch(rf"({_NUMBER})[\s_]*(?:\+|plus|\.)|>=?\s*({_NUMBER})", text):
        return Bin(_float(found[1] or found[2]), math.inf)
    if found := re.fullmatch(rf"<(=?)\s*({_NUMBER})", text):
        return Bin(0.0, _float(found[2]), exact=not found[1])
    if found := re.fullmatch(rf"({_NUMBER})[\s._]*(?:-\s*(<?)|to[\s._]*|_)({_NUMBER})\+?", text):
        high = math.inf if text.endswith("+") else _float(found[3])
        return Bin(_float(found[1]), high, exact=bool(found[2]))
    if found := _INTERVAL.fullmatch(text):
        low, high = (_float(part) for part in found.groups() if part)
        return Bin(low, high, exact=True)
    return _dotted_range(text)


def is_length(cell: str) -> bool:
    return _alone(cell) is not None


def _looks_like_a_bin(cell: str) -> bool:
    return bool(re.fullmatch(r"[^\w]*\d[\W\d_]*(to[\W\d_]+)?", _bare(cell)))


def _mangled_ranges(found: dict[str, Bin]) -> dict[str, Bin]:
    """`X20.22` is 20.22 or 20-22. They are ranges if all of them then follow one another."""
    pairs = {cell: re.fullmatch(r"(\d+)[._](\d+)", _bare(cell)) for cell in found}
    ranges = {cell: Bin(float(each[1]), float(each[2])) for cell, each in pairs.items() if each}
    if len({each.low for each in ranges.values()}) < len(ranges):
        return {}
    lows = sorted({(ranges.get(cell) or each).low for cell, each in found.items()})
    following = dict(pairwise([*lows, math.inf]))
    fits = {c: each.low < (each.high or 0) <= following[each.low] for c, each in ranges.items()}
    edges_alone = any(found[cell].high is None for cell in found.keys() - ranges.keys())
    if all(fits.values()) and not edges_alone:
        return ranges if len(ranges) > 1 or any((r.high or 0) > 9 for r in ranges.values()) else {}
    if sum(fits.values()) > max(len(found) / 2, 1):
        cell = next(iter(ranges))
        raise LabelError(
            f"'{cell}' may be a decimal, or a range that R has renamed, and the other labels do "
            "not settle it; head each bin with its lower edge alone"
        )
    return {}


def lengths(cells: Iterable[str], in_header: bool) -> dict[str, Bin]:
    """The bin that each cell names, for those that name one."""
    distinct = list(dict.fromkeys(cells))
    found = {cell: each for cell in distinct if (each := _alone(cell)) is not None}
    for cell in distinct:
        if cell not in found and cell[:1] in "xX" and _looks_like_a_bin(cell):
            raise LabelError(
                f"cannot tell which lengths '{cell}' means, since R has replaced its signs with "
                "dots; head it with its lower edge, or use read.csv(check.names = FALSE)"
            )
    if len({unit for cell in found for unit in _UNIT.findall(cell.lower())}) > 1:
        raise LabelError("some lengths are in cm and some in mm")
    is_bare = any(re.fullmatch(r"[\d.,]+", cell) for cell in found)
    if not is_bare or (in_header and all(type(cell) is str for cell in found)):  # not numbers
        found |= _mangled_ranges(found)
    for cell, each in found.items():
        if each.high is not None and each.high < each.low:
            raise LabelError(f"the length bin '{cell}' ends before it starts")
    step = _step(list(found.values()))
    ends = {each.high for each in found.values()}
    for cell, each in found.items():  # after `58-60`, `>60` starts at 61
        if re.match(r">[^=]", _bare(cell)) and each.low in ends:
            found[cell] = each._replace(low=each.low + step)
    return found


def _step(bins: Sequence[Bin]) -> float:
    """What was measured to, if ranges name their last whole step: 1 for `20-22, 23-25`."""
    closed = [each for each in sorted(set(bins), key=lambda b: b.low) if not each.exact]
    gaps = [b.low - a.high for a, b in pairwise(closed) if a.high is not None and not a.plus]
    if len(gaps) > 1 and closed[-1].plus:
        gaps.pop()
    least = round(min(gaps, default=0.0), 9)
    return least if 0 < least <= 1 else 0.0


def check_they_meet(labels: dict[str, Bin]) -> None:
    """In a composition each bin runs up to the next, so ranges must do so too."""
    in_order = sorted(labels.items(), key=lambda item: item[1].low)
    for (cell, this), (next_cell, following) in pairwise(in_order):
        if this.high is None or this.plus or this == following:
            continue
        gap = following.low - this.high
        if gap < -_SLACK:
            raise LabelError(f"the length bins '{cell}' and '{next_cell}' overlap")
        if gap > _SLACK and (this.exact or (gap > 1 + _SLACK and gap >= this.high - this.low)):
            raise LabelError(
                f"there is a gap between the length bins '{cell}' and '{next_cell}'; add the bins "
                "between them, with 0 if no such fish was seen"
            )


def ends(labels: dict[str, Bin], top: float) -> dict[str, float] | None:
    """Where each bin ends, if any label says so. An open one ends at `top`."""
    bins = list(labels.values())
    if all(each.high is None for each in bins):
        return None
    lows = sorted({each.low for each in bins if each.low or each.high is None})
    width, step = min((b - a for a, b in pairwise(lows)), default=0.0), _step(bins)
    found = {}
    for cell, each in labels.items():
        end = each.low + width if each.high is None else each.high + step * (not each.exact)
        if end <= each.low:
            raise LabelError(f"cannot tell where the length bin '{cell}' ends; add `length_end`")
        found[cell] = max(top, each.low + 1) if each.plus else end
    return found


def hint_on_ages(cell: str) -> str:
    """What to do about a label that is not one age, if it is close to being one."""
    text = re.sub(r"(?i)^(ages?|a)[\s._]*", "", cell)
    if headers.unit(cell) in headers.PARTS_OF_A_YEAR:
        return "; ages are in whole years"
    if re.fullmatch(r"\d{4}\s*[-/\u2013]\s*\d{2,4}", cell):
        return "; label a split year by one of its years"
    if _looks_like_a_bin(text) and re.search(r"\d\D+\d|^x?[<>.\u2264]", text.lower()):
        return (
            "; ages are whole numbers, each with its own label. In a sample, label a group of "
            "ages by its youngest, and set wide_bins = true"
        )
    return ""
