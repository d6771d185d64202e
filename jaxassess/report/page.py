"""report.html: one file that needs no network."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2

from jaxassess import __version__, plots
from jaxassess.advice.advise import advise
from jaxassess.advice.ensemble import Ensemble
from jaxassess.advice.result import Advice, facts_of
from jaxassess.assessment_file import FILE_NAME, assessment_files
from jaxassess.model.assessment import definition_of
from jaxassess.progress import shows_progress
from jaxassess.report import (
    advice_sections,
    council_sections,
    headline,
    ices_sections,
    review_sections,
    sections,
)
from jaxassess.report.blocks import GridTable, picture
from jaxassess.report.mse_section import mse_section
from jaxassess.results.bundle import Part, Results, gather
from jaxassess.results.ensembles import EnsembleResults, gathered

_KOBE = "The stock's path. The lower right is large and lightly fished."


def _first_screen(results: Results, advice: Advice) -> dict[str, Any]:
    if facts_of(advice).framework == "ices":
        return {
            "cards": ices_sections.cards(advice),
            "sentences": ices_sections.sentences(advice) + headline.adjustments(advice.summary),
            "opening": ices_sections.graphs(advice),
        }
    result, size = results.posterior or results.fit, headline.depletion_caption(results, advice)
    return {
        "cards": headline.cards(advice),
        "sentences": headline.sentences(results, advice),
        "opening": [
            picture(size, plots.series, result, "depletion"),
            picture(_KOBE, plots.kobe, advice),
        ],
    }


def _rendered(**contents: Any) -> str:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.tests["grid"] = lambda block: isinstance(block, GridTable)
    template = environment.from_string(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    )
    return template.render(version=__version__, **contents)


def _of_an_ensemble(results: EnsembleResults) -> str:
    results = replace(results, advice=(advice := results.advice or advise(results.ensemble)))
    files = (
        f"# {name}\n{assessment_files(definition_of(each.model).given)[FILE_NAME]}"
        for name, each in results.ensemble.members.items()
    )
    return _rendered(
        name=f"{results.ensemble.name}: an ensemble",
        converged=results.converged,
        warnings=results.warnings,
        cards=headline.cards(advice),
        sentences=[*headline.status_sentences(advice), council_sections.about_members(advice)],
        opening=[
            picture("Each member, and the ensemble's 95% interval.", plots.members, advice),
            picture(_KOBE, plots.kobe, advice),
        ],
        sections=[
            council_sections.members_section(advice),
            *([mse_section(results.mse)] if results.mse is not None else ()),
            *council_sections.limits_section(advice),
            advice_sections.advice_section(advice),
        ],
        notes=advice.summary["notes"],
        settings="\n".join(files),
    )


@shows_progress("Drawing the report")
def report_html(*parts: Part | Results | Ensemble | EnsembleResults | None) -> str:
    """The report on a fit, a posterior or an ensemble, with any other results, as HTML."""
    if (of_ensemble := gathered(parts)) is not None:
        return _of_an_ensemble(of_ensemble)
    results = gather(*parts)  # type: ignore[arg-type]
    fit, result = results.fit, results.posterior or results.fit
    advice = results.advice or advise(result)
    body = [
        *([mse_section(results.mse)] if results.mse is not None else ()),
        *(ices_sections.sections(advice) if facts_of(advice).framework == "ices" else ()),
        *council_sections.limits_section(advice),
        advice_sections.advice_section(advice),
        sections.stock_section(result),
        sections.fit_section(fit),
    ]
    if len(fit.x):
        body.append(sections.prior_section(result))
    if results.posterior is not None:
        body.append(sections.sampler_section(results.posterior))
    if results.diagnostics is not None:
        body += review_sections.diagnostic_sections(results.diagnostics)
    if results.self_test is not None:
        body.append(review_sections.self_test_section(results.self_test))
    return _rendered(
        name=fit.model.name,
        converged=results.converged,
        warnings=gather(results, advice).warnings,
        **_first_screen(results, advice),
        sections=body,
        notes=[*fit.notes, *advice.summary.get("notes", ())],
        settings=assessment_files(definition_of(fit.model).given)[FILE_NAME],
    )
