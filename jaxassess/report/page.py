"""report.html: one file that needs no network."""

from pathlib import Path
from typing import Any

import jinja2

from jaxassess import __version__, plots
from jaxassess.advice.advise import advise
from jaxassess.advice.result import Advice, facts_of
from jaxassess.assessment_file import FILE_NAME, assessment_files
from jaxassess.model.assessment import definition_of
from jaxassess.progress import shows_progress
from jaxassess.report import advice_sections, headline, ices_sections, review_sections, sections
from jaxassess.report.blocks import GridTable, picture
from jaxassess.report.mse_section import mse_section
from jaxassess.results.bundle import Part, Results, gather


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
            picture(
                "The stock's path. The lower right is large and lightly fished.", plots.kobe, advice
            ),
        ],
    }


@shows_progress("Drawing the report")
def report_html(*parts: Part | Results | None) -> str:
    """The report on a fit or posterior, with any advice, diagnostics and self-test, as HTML."""
    results = gather(*parts)
    fit, result = results.fit, results.posterior or results.fit
    advice = results.advice or advise(result)
    body = [
        *([mse_section(results.mse)] if results.mse is not None else ()),
        *(ices_sections.sections(advice) if facts_of(advice).framework == "ices" else ()),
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
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.tests["grid"] = lambda block: isinstance(block, GridTable)
    template = environment.from_string(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    )
    return template.render(
        name=fit.model.name,
        converged=results.converged,
        warnings=gather(results, advice).warnings,
        **_first_screen(results, advice),
        sections=body,
        notes=[*fit.notes, *advice.summary.get("notes", ())],
        settings=assessment_files(definition_of(fit.model).given)[FILE_NAME],
        version=__version__,
    )
