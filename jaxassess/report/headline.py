"""The report's first screen, in plain words."""

import math
from typing import Any

from jaxassess.advice.basis import f_name
from jaxassess.advice.result import Advice, facts_of
from jaxassess.display import number
from jaxassess.report.blocks import Card, percent
from jaxassess.results.bundle import Results


def _middle(figure: dict[str, float]) -> float:
    return figure["mode"] if math.isnan(figure["median"]) else figure["median"]


def target_words(given: dict[str, Any]) -> str:
    names = {
        "msy": "Fmsy",
        "stated": "the stated F",
        "spr": f"{f_name('spr', given)}, which leaves {given['spr']:.0%} of spawning per recruit",
        "depletion": f"the F that holds the stock at {given['depletion']:.0%}",
    }
    return names.get(given["target"], given["target"].capitalize())


def rule_name(given: dict[str, Any]) -> str:
    if (council := given.get("council", "pacific")) != "pacific":
        return {"north-pacific": "Tier 3", "mid-atlantic": "Mid-Atlantic"}[council]
    if given.get("rule") == "none":
        return "constant F"
    return f"{100 * given['rule_threshold']:.0f}:{100 * given['rule_limit']:.0f}"


def cards(advice: Advice) -> list[Card]:
    summary, given = advice.summary, advice.summary["settings"]
    year, unit = summary["year"], summary["units"]

    def card(title: str, name: str, unit: str, meaning: str) -> Card:
        write = percent if name == "depletion" else lambda value: number(value, 3)
        figure = summary[name]
        known = figure["upper"] > figure["lower"] * (1 + 1e-9)
        interval = (
            f"95%: {write(figure['lower'])} to {write(figure['upper'])}" if known else "no interval"
        )
        return Card(title, write(_middle(figure)), unit, interval, meaning)

    benchmarks = [
        card("MSY", "msy", f"{unit} a year".strip(), "The largest catch that can be kept up."),
        card("Fmsy", "fmsy", "a year", "The fishing rate that gives MSY."),
    ]
    if facts_of(advice).benchmark != "msy":
        proxy, why = facts_of(advice).f_name, "The rate that defines the overfishing limit."
        why = "Used since MSY is not credible." if summary["basis"]["no_credible_msy"] else why
        benchmarks = [
            card(
                "MSY proxy",
                "proxy_yield",
                f"{unit} a year".strip(),
                f"The long-run catch at {proxy}.",
            ),
            card(f"Fmsy proxy, {proxy}", "target_f", "a year", why),
        ][: 1 + (given["target"] != "stated")]
    limits = [
        card(f"ABC, {year}", "abc", unit, f"Acceptable biological catch, at {target_words(given)}.")
    ]
    if facts_of(advice).framework == "us":
        has_p_star = given.get("buffer") is None and given.get("council", "pacific") == "pacific"
        buffer = f"{summary['abc_over_ofl']:.1%} of the OFL"
        buffer += f", for a P* of {given['p_star']:g}." if has_p_star else "."
        limits = [
            card(f"ABC, {year}", "abc", unit, f"Acceptable biological catch: {buffer}"),
            card(f"OFL, {year}", "ofl", unit, f"The overfishing limit, at {target_words(given)}."),
        ]
    return [
        card(
            f"Advised catch, {year}",
            "optimum_yield",
            unit,
            f"The optimum yield: the ABC after the {rule_name(given)} rule.",
        ),
        *limits,
        card(
            f"Stock status, {facts_of(advice).status_year}",
            "depletion",
            "of unfished",
            "Spawning biomass against its level with no fishing.",
        ),
        *benchmarks,
    ]


def adjustments(summary: dict[str, Any]) -> list[str]:
    text = []
    if (rho := summary.get("rho_adjustment")) is not None:
        text.append(
            f"The status and the advice are adjusted for Mohn's rho: {rho['ssb']:+.2f} in spawning "
            f"biomass, and {rho['f']:+.2f} in F."
        )
    if (plan := summary.get("rebuilding")) is not None and not math.isnan(plan["f_rebuild"]):
        text.append(
            f"An F of {number(plan['f_rebuild'], 3)} rebuilds the stock by {plan['by']}, with a "
            f"chance of at least {percent(plan['chance'])}."
        )
    return text


def _status_is_not_the_fits(results: Results, advice: Advice) -> bool:
    own = results.fit.estimates["final_depletion"].value
    return bool(abs(advice.summary["depletion"]["mode"] - own) > 0.005)


def depletion_caption(results: Results, advice: Advice) -> str:
    caption = "Spawning biomass as a share of the unfished stock's."
    if _status_is_not_the_fits(results, advice):
        own = results.fit.estimates["final_depletion"].value
        caption += f" This is the fit's own, which ends at {percent(own)}, not the advice's status."
    return caption


def status_sentences(advice: Advice) -> list[str]:
    summary, chances = advice.summary, advice.summary.get("probabilities")
    year = facts_of(advice).status_year
    size, rate = _middle(summary["ssb_over_ssb_msy"]), _middle(summary["f_over_fmsy"])
    goal, pace = "that gives MSY", "the rate that gives it"
    if facts_of(advice).benchmark != "msy":
        pace = facts_of(advice).f_name
        goal = f"that it would settle at under the proxy {pace}"
    text = [
        f"In {year} the spawning stock is {percent(size)} of the size {goal}. "
        f"Fishing in {year - 1} was {percent(rate)} of {pace}."
    ]
    best = "the weighted mean of the members' best fits" if "weights" in summary else None
    best = best or "those of the best fit"
    if chances:
        text.append(
            "The chance that the stock is below that size is "
            f"{percent(chances['ssb_below_ssb_msy'])}, that fishing was above "
            f"that rate {percent(chances['f_above_fmsy'])}, and that the stock is under "
            f"{summary['settings']['overfished']:.0%} of unfished "
            f"{percent(chances['overfished'])}. "
            + (
                f"Figures are {best}, and chances are from a normal approximation."
                if math.isnan(summary["abc"]["median"])
                else "Figures are posterior medians."
            )
        )
    else:
        text.append(
            f"Figures are {best}, with approximate intervals. Risks need the "
            "posterior, from jaxassess run."
        )
    return text + adjustments(summary)


def sentences(results: Results, advice: Advice) -> list[str]:
    text, fit, summary = status_sentences(advice), results.fit, advice.summary
    settings = summary["settings"]
    has_another_msy = any(
        abs(summary[name]["mode"] / fit.estimates[name].value - 1) > 0.005
        for name in {"msy", "fmsy"} & fit.estimates.keys()
    )
    is_shared_by_f = settings.get("relative_f") or settings.get("reference_relative_f")
    if has_another_msy and is_shared_by_f:
        text.append(
            "This page's reference points are at the fleets' relative F. The fit's own MSY "
            f"({number(fit.estimates['msy'].value, 3)}) and Fmsy "
            f"({number(fit.estimates['fmsy'].value, 3)}) are at their shares of the catch."
        )
    if has_another_msy and not is_shared_by_f and facts_of(advice).benchmark == "msy":
        text.append(
            "Biology or selectivity has changed with time. This page's advice and status use "
            "those of the advice's reference "
            f"years; the fit's own MSY ({number(fit.estimates['msy'].value, 3)}), Fmsy "
            f"({number(fit.estimates['fmsy'].value, 3)}) and depletion refer to other years."
        )
    elif "rho_adjustment" not in summary and _status_is_not_the_fits(results, advice):
        mean = " and their mean recruitment" * (settings.get("council") == "north-pacific")
        text.append(
            f"The status is that at the forecast's F, with the biology of the advice's years{mean}"
            f"; the fit's own depletion is {percent(fit.estimates['final_depletion'].value)}."
        )
    return text
