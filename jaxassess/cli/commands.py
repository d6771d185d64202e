"""Each command: parse, call, print."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxassess as ja
from jaxassess.cli import folders
from jaxassess.errors import InputError
from jaxassess.model.assessment import definition_of, settings_of

app = typer.Typer(
    help="Fisheries stock assessment, led by MSY and Fmsy. Try: jaxassess run pacific_hake",
    epilog="Exit status: 0 done, 2 bad input, 3 results written but not converged.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ModelName = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="An assessment file, its folder, or an example's name."),
]
Saved = Annotated[Path, typer.Argument(metavar="RESULTS", help="A results folder.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The results folder [default: NAME_results].")
]
Copy = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write to this folder, not RESULTS.")
]
Seed = Annotated[int, typer.Option(min=0, help="For the random numbers.")]
Chains = Annotated[int, typer.Option(min=1, max=1024)]
Draws = Annotated[
    int | None, typer.Option(min=10, help="For each chain [default: 1000, or more if needed].")
]
Warmup = Annotated[int, typer.Option(min=50, help="Warm-up draws for each chain.")]
Accept = Annotated[float, typer.Option(min=0.5, max=0.9999, help="Raise it to cure divergences.")]
Framework = Annotated[
    str | None,
    typer.Option(metavar="forty-ten|us|ices", help="The form of the advice [default: the file's]."),
]
AdviceFile = Annotated[
    Path | None,
    typer.Option(
        "--settings", metavar="FILE", help="A TOML file whose [advice] section changes the model's."
    ),
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxassess {ja.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _shown(result: Any) -> Any:
    print(result, end="\n\n", flush=True)
    return result


def _advice_changes(framework: str | None, settings: Path | None) -> dict[str, Any]:
    from jaxassess.assessment_file import advice_section

    changes = {} if settings is None else advice_section(settings)
    return changes | ({} if framework is None else {"framework": framework})


def _sampled(fit: Any, **options: Any) -> Any:
    for warning in fit.warnings:
        print(f"Warning about the mode: {warning}", file=sys.stderr)
    return _shown(ja.sample(fit, **options))


def _fitted_and_sampled(model: Any, folder: Path, advice: dict[str, Any], **options: Any) -> Any:
    """The posterior, or the fit if there can be none. Each next step is compiled meanwhile."""
    from jaxassess.advice.advise import compile_advice
    from jaxassess.cores import meanwhile
    from jaxassess.inference.sample import compile_sampler

    with meanwhile(lambda: compile_sampler(model, options["chains"])):
        fit = ja.fit(model)
        if not (model.parameter_names and fit.objective < float("inf")):
            return _shown(fit)
        with meanwhile(lambda: compile_advice(fit, advice)):
            return folders.keep(folder, _sampled(folders.keep(folder, fit), **options))


@app.command()
def run(
    model: ModelName,
    out: Out = None,
    seed: Seed = 1,
    chains: Chains = 4,
    draws: Draws = None,
    warmup: Warmup = 500,
    target_accept: Accept = 0.95,
    framework: Framework = None,
    settings: AdviceFile = None,
) -> None:
    """Fit, sample, advise and report: the main job."""
    from jaxassess.model.advice_checks import changed_advice

    changes = _advice_changes(framework, settings)
    with folders.working_on(model, out, "posterior", "advice") as (loaded, folder):
        changed_advice(
            settings_of(loaded), definition_of(loaded).given, changes
        )  # refused before the long work
        print("Finding the mode (the first run of a model also compiles it)", file=sys.stderr)
        options = {"seed": seed, "chains": chains, "draws": draws, "warmup": warmup}
        result = _fitted_and_sampled(
            loaded, folder, changes, target_accept=target_accept, **options
        )
        print("Working out the advice", file=sys.stderr)
        try:
            advice = _shown(ja.advise(result, seed=seed, **changes))
        except InputError:
            folders.save(folders.update_of(folder, result))
            raise
        folders.finish(folders.update_of(folder, result, advice), report=True)


@app.command()
def fit(model: ModelName, out: Out = None) -> None:
    """Find the mode, with standard errors. With nothing to estimate, just run the model."""
    with folders.working_on(model, out) as (loaded, folder):
        folders.finish(folders.update_of(folder, _shown(ja.fit(loaded))))


@app.command()
def sample(
    model: ModelName,
    out: Out = None,
    seed: Seed = 1,
    chains: Chains = 4,
    draws: Draws = None,
    warmup: Warmup = 500,
    target_accept: Accept = 0.95,
    log_likelihood: Annotated[
        bool, typer.Option("--log-likelihood", help="Keep each observation's, for ArviZ's LOO.")
    ] = False,
) -> None:
    """Sample the posterior."""
    with folders.working_on(model, out, "posterior") as (loaded, folder):
        options = {"seed": seed, "chains": chains, "draws": draws, "warmup": warmup}
        more = {"target_accept": target_accept, "log_likelihood": log_likelihood}
        posterior = _sampled(folders.keep(folder, ja.fit(loaded)), **options, **more)
        folders.finish(folders.update_of(folder, posterior))


@app.command()
def check(
    model: ModelName,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write what was read, as tidy files.")
    ] = None,
) -> None:
    """Validate an assessment and summarise what was read, without fitting."""
    loaded = _shown(ja.load(model))
    if out is not None:
        ja.save(loaded, out)
    print("The assessment is valid.")


@app.command()
def init(
    example: Annotated[
        str,
        typer.Argument(
            help="pacific_hake, pacific_hake_2008, pacific_hake_lrgs, namibian_hake, state_space "
            "or lengths."
        ),
    ],
    folder: Annotated[Path | None, typer.Argument(metavar="DIR")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The same as DIR.")] = None,
) -> None:
    """Copy an example to edit."""
    from jaxassess.assessment_file import FILE_NAME, copy_example

    target = folder or out or Path(example)
    copy_example(example, target)
    print(f"Wrote {target / FILE_NAME} and its tables")


@app.command("import")
def import_(
    kind: Annotated[str, typer.Argument(metavar="ices|sam|asap|ss3")],
    path: Annotated[
        Path,
        typer.Argument(help="The folder, or its index, input or starter file; or a saved fit."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="[default: NAME_assessment]")
    ] = None,
    first_age: Annotated[
        int | None, typer.Option(min=0, help="The true first age of an ASAP model.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="SAM's configuration, for ICES files.")
    ] = None,
    at_estimates: Annotated[
        bool, typer.Option("--at-estimates", help="Fix an SS3 model's parameters at its estimates.")
    ] = False,
    verify: Annotated[
        bool, typer.Option(help="Compare the model with the source's results.")
    ] = True,
    weights: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Of single observations, for ICES files.")
    ] = None,
    object_name: Annotated[
        str | None, typer.Option("--object", metavar="NAME", help="Which of several saved fits.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The stock's, for the report.")] = None,
    units: Annotated[str | None, typer.Option(help='Of the catch, such as "t".')] = None,
    number_units: Annotated[str | None, typer.Option(help='Of fish, such as "thousands".')] = None,
) -> None:
    """Write an assessment file and tables from another program's files."""
    folder = out or Path(f"{path.resolve().stem}_assessment")
    notes = ja.import_assessment(
        kind,
        path,
        folder,
        first_age=first_age,
        config=config,
        at_estimates=at_estimates,
        verify=verify,
        weights=weights,
        object_name=object_name,
        name=name,
        units=units,
        number_units=number_units,
    )
    checks = [note for note in notes if note.startswith("Checked:")]
    dropped = [f"- {note}" for note in notes if note not in checks]
    print(*checks, *["Dropped or approximated:"] * bool(dropped), *dropped, sep="\n")
    print(f"\nWrote {folder / 'assessment.toml'}. Next: jaxassess fit {folder}")


@app.command()
def advise(
    results: Saved,
    out: Copy = None,
    seed: Seed = 1,
    framework: Framework = None,
    settings: AdviceFile = None,
) -> None:
    """Catch advice from saved results, with no refit."""
    changes = _advice_changes(framework, settings)
    with folders.revising(results, out, "advice") as (saved, folder):
        advice = _shown(ja.advise(saved.posterior or saved.fit, seed=seed, **changes))
        wanted = (results / "report.html").exists() or advice.summary["settings"][
            "framework"
        ] != "forty-ten"
        folders.finish(folders.update_of(folder, advice, loaded=(saved, results)), report=wanted)


@app.command()
def report(results: Saved, out: Copy = None, seed: Seed = 1) -> None:
    """Write report.html from saved results, with no refit."""
    with folders.revising(results, out) as (saved, folder):
        folders.finish_with_advice(folder, seed=seed, loaded=(saved, results))


@app.command()
def diagnose(
    model: ModelName,
    out: Out = None,
    seed: Seed = 1,
    peels: Annotated[int | None, typer.Option(min=0, help="[default: 5]")] = None,
    jitters: Annotated[int, typer.Option(min=0)] = 20,
    profile: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Repeat for more [default: the scale and steepness]."),
    ] = None,
    profile_points: Annotated[int, typer.Option(min=2)] = 15,
    runs: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Sensitivity runs: a TOML table of changes for each."),
    ] = None,
) -> None:
    """Retrospectives, hindcasts, jitters, profiles, sensitivity, residuals and influence."""
    from jaxassess.assessment_file import sensitivity_runs
    from jaxassess.results.folder import with_earlier

    chosen = None if runs is None else sensitivity_runs(runs)
    with folders.working_on(model, out, "diagnostics") as (loaded, folder):
        saved = with_earlier(folder, folders.keep(folder, ja.fit(loaded)), ["diagnostics"])
        result = saved.posterior or saved.fit
        options: dict[str, Any] = {
            "peels": peels,
            "jitters": jitters,
            "profiles": profile,
            "profile_points": profile_points,
        }
        found = _shown(ja.diagnose(result, runs=chosen, seed=seed, **options))
        folders.finish_with_advice(folder, saved.fit, found, seed=seed)


@app.command()
def simulate(
    model: ModelName,
    replicates: Annotated[int, typer.Option(min=1)] = 100,
    out: Out = None,
    seed: Seed = 1,
    estimator: Annotated[
        str | None, typer.Option(metavar="MODEL", help="Fit the data with this model instead.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of a dask.distributed cluster.")
    ] = None,
) -> None:
    """The self-test: simulate from the fit, refit, and report bias and coverage."""
    other = None if estimator is None else ja.load(estimator)
    with folders.working_on(model, out, "self_test") as (loaded, folder):
        fitted, chunks = folders.keep(folder, ja.fit(loaded)), folder / "unfinished_self_test"
        options: dict[str, Any] = {"seed": seed, "folder": chunks, "client": scheduler}
        study = partial(ja.self_test, fitted, replicates=replicates, estimator=other, **options)
        found = _shown(folders.resumed(chunks, study))
        failed = not found.summary["converged"]
        folders.finish_with_advice(folder, fitted, found, seed=seed, failed=failed, chunks=chunks)


@app.command()
def mse(
    model: Annotated[
        str,
        typer.Argument(metavar="MODEL", help="The true stock: as for `fit`, or a results folder."),
    ],
    settings: Annotated[
        Path, typer.Option(metavar="FILE", help="A TOML file with an [mse] section.")
    ],
    out: Out = None,
    seed: Seed = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of a dask.distributed cluster.")
    ] = None,
) -> None:
    """Test management procedures in a closed loop, and report on them."""
    from jaxassess.closed_loop.design import design_for
    from jaxassess.results.folder import with_earlier

    source = Path(model)
    is_saved = _is_saved(source)
    place = (
        folders.revising(source, out, "mse") if is_saved else folders.working_on(model, out, "mse")
    )
    with place as (given, folder):
        design_for(given.fit.model if is_saved else given, settings)  # refused before any compiling
        saved = given
        if not is_saved:
            saved = with_earlier(folder, folders.keep(folder, ja.fit(given)), ["mse"])
        result, chunks = saved.posterior or saved.fit, folder / "unfinished_mse"
        study = partial(ja.mse, result, settings, seed=seed, folder=chunks, client=scheduler)
        found = _shown(folders.resumed(chunks, study))
        parts, loaded = ([found], (saved, source)) if is_saved else ([saved.fit, found], None)
        folders.finish_with_advice(folder, *parts, seed=seed, loaded=loaded, chunks=chunks)


def _is_saved(source: Path) -> bool:
    return (source / "summary.json").exists() or (source / "mode.npz").exists()


@app.command()
def bridge(
    old: Annotated[str, typer.Argument(help="Last year's: as for `fit`, or a results folder.")],
    new: Annotated[str, typer.Argument(help="This year's, whose results gain the bridge.")],
    out: Out = None,
    seed: Seed = 1,
) -> None:
    """From last year's assessment to this year's, one change at a time."""
    before = folders.saved_results(Path(old)).fit if _is_saved(Path(old)) else ja.load(old)
    is_saved = _is_saved(source := Path(new))
    with (
        folders.revising(source, out) if is_saved else folders.working_on(new, out) as (own, folder)
    ):
        fitted = own.fit if is_saved else folders.keep(folder, ja.fit(own))
        found = _shown(ja.bridge(before, fitted))
        parts, loaded = ([found], (own, source)) if is_saved else ([fitted, found], None)
        folders.finish_with_advice(folder, *parts, seed=seed, loaded=loaded)


@app.command()
def ensemble(
    results: Annotated[list[Path], typer.Argument(help="The members' results folders.")],
    weight: Annotated[
        list[float] | None, typer.Option(help="Repeat for each member [default: equal].")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR")] = Path("ensemble_results"),
    seed: Seed = 1,
    framework: Framework = None,
    settings: AdviceFile = None,
    loop: Annotated[
        Path | None,
        typer.Option("--mse", metavar="FILE", help="Also run this closed loop on the members."),
    ] = None,
) -> None:
    """One advice from several results folders, with a table of states of nature."""
    from jaxassess.results.ensembles import require_room

    changes, members = _advice_changes(framework, settings), {}
    require_room(out)
    names = [path.resolve().name.removesuffix("_results") or str(path) for path in results]
    for number, (name, path) in enumerate(zip(names, results, strict=True), start=1):
        saved = folders.saved_results(path)
        members[name if names.count(name) == 1 else f"{name} {number}"] = (
            saved.posterior or saved.fit
        )
    joined = _shown(ja.ensemble(members, weights=weight or None))
    parts = [joined, _shown(ja.advise(joined, seed=seed, **changes))]
    ja.save_results(out, *parts)
    parts += [] if loop is None else [_shown(ja.mse(joined, loop, seed=seed))]
    ja.save_results(out, *parts, report=ja.report_html(*parts))
    folders.end(out, joined.converged)
