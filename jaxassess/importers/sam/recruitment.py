"""SAM's recruitment and its noise in survival, as our settings."""

from typing import Any

import numpy as np

from jaxassess.importers.draft import Draft, lognormal
from jaxassess.importers.sam.config import Config
from jaxassess.importers.sam.parameters import FLAT, Estimates, Keys
from jaxassess.model.states.settings import AS_RECRUITMENT
from jaxassess.settings.at_age import UNUSED

_CODE = "stockRecruitmentModelCode"
_FORMS = {0: "random-walk", 1: "ricker", 2: "beverton-holt", 3: "mean", 61: "hockey-stick"}
_FORMS |= {62: "mean"}


def _levels(draft: Draft, config: Config, estimates: Estimates) -> tuple[Any, Any]:
    """R0, which is the last period's mean; and the earlier periods' shifts from that."""
    breaks = sorted(set(config.numbers("constRecBreaks").tolist()))
    ends = [int(each) for each in breaks]
    if len(set(ends)) < len(ends) or not all(draft.years[0] < e < draft.years[-1] for e in ends):
        raise config.error("constRecBreaks", "every period needs a year of recruits of its own")
    r0, blocks = estimates.scalar("rec_pars", len(ends), np.exp, "r0"), []
    last = estimates.value("rec_pars", len(ends), float) or 0.0
    for period, (before, end) in enumerate(zip([draft.years[0] - 1, *ends], ends, strict=False)):
        start = estimates.value("rec_pars", period, lambda level: level - last)
        blocks.append({"years": [before + 1, end], "value": FLAT | {"start": start}})
    return r0, {"value": 0.0, "blocks": blocks} if blocks else None


def _curve(draft: Draft, config: Config, estimates: Estimates, code: int) -> dict[str, Any]:
    """Sets the leading parameters, and returns any more keys of `[recruitment]`."""
    found: dict[str, Any] = {}
    if code in (1, 2):
        draft.settings["leading"] = {"msy": FLAT, "fmsy": FLAT}
        draft.note(
            "The stock-recruit curve is led by MSY and Fmsy, with flat priors. That is SAM's "
            "curve unless its best one could not sustain the unfished stock."
        )
    elif code == 3:
        r0, found["regime"] = _levels(draft, config, estimates)
        draft.settings["leading"] = {"r0": r0}
    elif code:
        draft.settings["leading"] = {"r0": estimates.scalar("rec_pars", 0, np.exp, "r0")}
    if code == 61 and estimates.values:
        draft.settings["leading"]["breakpoint"] = estimates.scalar(
            "rec_pars", 1, np.exp, "breakpoint"
        )
    elif code == 61:
        draft.settings["leading"]["kappa"] = FLAT
        draft.note("The hockey stick's corner is rounded, by 1.4% of recruitment at most.")
    elif code == 62:
        place = "recruitment.correlation"
        correlation = estimates.scalar("rec_pars", 1, lambda x: np.tanh(x / 2), place)
        found |= {"process": "ar1", "correlation": correlation}
    if (code in (1, 2) or found.get("regime")) and estimates.is_mapped("rec_pars"):
        draft.warn("The source fixes or ties its recruitment's rec_pars, but here they are free.")
    return found


def _sds(config: Config, estimates: Estimates, ages: int, code: int) -> tuple[Any, Any]:
    """Of recruitment, and of survival."""
    keys = config.whole("keyVarLogN", [ages]) or [0, *[1] * (ages - 1)]
    if min(keys) < 0:
        raise config.error("keyVarLogN", "every age needs a key")
    shared = [estimates.shared_key("logSdLogN", key) for key in keys]
    as_recruits = [key == shared[0] >= 0 for key in shared[1:]]
    if code == 62 and (any(as_recruits) or shared[0] < 0):
        raise config.error("keyVarLogN", "with AR(1) recruits, their sd must be free and their own")
    priors = [FLAT if config.is_stated else lognormal(median, 1.0) for median in (0.6, 0.15)]
    # Ours is the sd of an AR(1) itself, and SAM's that of its innovations.
    kept = estimates.value("rec_pars", 1, lambda x: np.tanh(x / 2)) if code == 62 else None
    widening = (1 - (kept or 0.0) ** 2) ** -0.5
    first = estimates.scalar(
        "logSdLogN", keys[0], lambda x: np.exp(x) * widening, "recruitment.sd", priors[0]
    )
    own = Keys(config, "keyVarLogN", np.array([keys[1:]]), estimates, "logSdLogN")
    older = own.setting(0, slice(None), priors[1])
    if any(as_recruits):
        groups = own.groups(0, slice(None))
        others = [
            *dict.fromkeys(
                g for g, same in zip(groups, as_recruits, strict=True) if not same and g != UNUSED
            )
        ]
        labels = [
            AS_RECRUITMENT if same else others.index(group) + 1 if group in others else UNUSED
            for group, same in zip(groups, as_recruits, strict=True)
        ]
        older = older | {"groups": labels}
    return first, older


def settings(
    draft: Draft, config: Config, estimates: Estimates, catch: float, mortality: float
) -> dict[str, Any]:
    """`catch` and `mortality` are typical ones, for the priors of a model with no configuration."""
    if (code := config.one(_CODE, 0 if config.is_stated else 2)) not in _FORMS:
        known = ", ".join(f"{code} ({form})" for code, form in _FORMS.items())
        raise config.error(_CODE, f"{code} cannot be honoured; we have {known}, with AR(1)")
    flags = config.whole("logNMeanAssumption", [2]) or [int(not config.is_stated)] * 2
    if max(flags) > 1 or (code in (0, 62) and flags[0]):
        cause = (
            "can be 0 (median) or 1 (mean), and only 0 for recruits that are a random walk or AR(1)"
        )
        raise config.error("logNMeanAssumption", cause)
    first, older = _sds(config, estimates, len(draft.ages), code)
    recruitment = {"form": _FORMS[code], "sd": first, "bias_correction": bool(flags[0])}
    if config.is_stated:
        recruitment |= _curve(draft, config, estimates, code)
    else:
        draft.lead(catch, mortality)
    return {
        "recruitment": recruitment,
        "survival": {"sd": older, "bias_correction": bool(flags[1])},
    }
