"""Write the speed table of docs/performance.md: python -m benchmarks.speed [OTHER_PYTHON ...]"""

import json
import platform
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import jaxassess as ja
from benchmarks import pages, processes, twin
from jaxassess.inference.mixing import mixing
from jaxassess.progress import cores

_REFITS = """
import jaxassess as ja
fit = ja.fit(ja.load("pacific_hake"))
if {diagnose}:
    ja.retrospective(fit, peels=10), ja.jitter(fit, starts=50), ja.profile(fit, "msy", points=20)
"""


def _start_up(python: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        model, cache = Path(folder, "model"), {"JAXASSESS_CACHE_DIR": f"{folder}/cache"}
        processes.seconds(python, "-m", "jaxassess", "init", "pacific_hake", str(model))
        command = ("-m", "jaxassess", "fit", str(model), "--out", f"{folder}/out")
        first = processes.seconds(python, *command, **cache)
        again, path = [], model / "assessment.toml"
        for median in (0.21, 0.22, 0.23):
            path.write_text(
                re.sub(
                    r"median = [\d.]+, sd = 0.5", f"median = {median}, sd = 0.5", path.read_text()
                )
            )
            again.append(processes.seconds(python, *command, **cache))
        found = {"first": first, "again": min(again)}
        found["imports"] = min(
            processes.seconds(python, "-c", "import jax, numpyro, optax") for _ in range(3)
        )
        for name, script in (
            ("one", _REFITS.format(diagnose=False)),
            ("refits", _REFITS.format(diagnose=True)),
        ):
            found[name] = processes.seconds(python, "-c", script, **cache)
            found[f"cold {name}"] = processes.seconds(python, "-c", script, JAXASSESS_CACHE_DIR="")
        return found | {
            "check": processes.seconds(python, "-m", "jaxassess", "check", "pacific_hake")
        }


def _ours(python: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        processes.seconds(python, "-m", "benchmarks.timings", f"{folder}/out.json", one_core=True)
        return json.loads(Path(folder, "out.json").read_text()) | _start_up(python)


def _theirs(ours: dict[str, Any]) -> dict[str, Any]:
    model = ja.load("pacific_hake")
    given = {"data": twin.data(model), "nuisance": twin.nuisance(ja.fit(model)), **ours["twin"]}
    found = {task: twin.run(task, **given) for task in ("first", "gradient", "fit", "laplace")}
    found["replicates"] = twin.run("replicates", **given, **ours["replicates"]["given"])
    walk = twin.run("metropolis", **given, steps=200_000, thin=50)
    return found | {
        "walk": mixing(model._setup(), np.array([walk["draws"]])).min_ess / walk["seconds"]
    }


def _time(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{pages.text(seconds * scale)} {unit}"


def _column(ours: dict[str, Any], tmb: dict[str, Any]) -> dict[tuple[str, str, str], str]:
    """Each row's (measure, target, TMB) and our cell."""

    def against(
        label: str, target: str, task: str, seconds: float
    ) -> dict[tuple[str, str, str], str]:
        theirs = tmb[task]["seconds"]
        return {(label, target, _time(theirs)): f"{_time(seconds)}, **{theirs / seconds:.1f}×**"}

    def share(
        label: str, target: str, part: float, whole: float
    ) -> dict[tuple[str, str, str], str]:
        return {(label, target, ""): f"{_time(part)} / {_time(whole)} = **{part / whole:.2f}**"}

    sampler, replicates = ours["sampler"], ours["replicates"]["seconds"]
    rate, leapfrog = (
        sampler["min_ess"] / sampler["seconds"],
        sampler["seconds"] / sampler["gradients"],
    )
    rows = (
        against("value and gradient, in a compiled loop", "8×", "gradient", ours["gradient"])
        | against("the same, one call at a time from Python", "", "gradient", ours["from_python"])
        | against("the same, 32 lanes under `vmap`", "20×", "gradient", ours["batched"])
        | against("compiled fit with standard errors", "5×", "fit", ours["fit"]["seconds"])
        | against("the same by Laplace's method", "1×", "laplace", ours["laplace"]["seconds"])
        | against("`fit_many`, each fit", "8×", "replicates", replicates["1"])
        | against("the same, 8 lanes under `vmap`", "", "replicates", replicates["8"])
        | {
            (
                "least ESS a second: NUTS against a random walk",
                "25×",
                f"{tmb['walk']:.1f}",
            ): f"{rate:.0f}, **{rate / tmb['walk']:.0f}×**"
        }
        | share(
            "NUTS outside the gradient, over a leapfrog step",
            "under 0.3",
            leapfrog - ours["gradient"],
            leapfrog,
        )
        | against("first `jaxassess fit`, empty cache", "5×", "first", ours["first"])
        | share(
            "`jaxassess fit` after editing a prior, over importing JAX, NumPyro and optax",
            "under 2",
            ours["again"],
            ours["imports"],
        )
        | {("`jaxassess check`, which imports no JAX", "", ""): _time(ours["check"])}
        | share(
            "10 peels, 50 jitters and a 20-point profile, over one fit: new process, no cache",
            "under 3",
            ours["cold refits"],
            ours["cold one"],
        )
        | share("the same with the cache", "under 3", ours["refits"], ours["one"])
        | share(
            "projecting 4,000 draws × 25 options × 3 years, over sampling them (no warm-up)",
            "under 0.2",
            ours["projection"],
            sampler["seconds"],
        )
    )
    if fleets := ours["fleets"]:
        speed = fleets["sampler"]["min_ess"] / fleets["sampler"]["seconds"]
        rows[("summer flounder (4 fleets): gradient; fit; least ESS a second", "", "")] = (
            f"{_time(fleets['gradient'])}; {_time(fleets['fit'])}; {speed:.1f}"
        )
    return rows


def _agreement(ours: dict[str, Any], tmb: dict[str, Any]) -> str:
    def largest(first: Any, second: Any) -> str:
        return f"{np.max(np.abs(np.divide(first, second) - 1)):.0e}"

    # Our Fmsy is mapped below Fmax, so only the deviations' slopes are the same derivative.
    rows = [
        [
            "at one point; gradient in the deviations",
            f"{abs(ours['value'] - tmb['gradient']['value']):.0e}",
            largest(ours["slopes"][7:], tmb["gradient"]["gradient"][7:]),
            "",
        ]
    ]
    for task, offset in (("fit", 0.0), ("laplace", 0.5 * np.log(2 * np.pi))):
        gap = abs(ours[task]["objective"] - offset - tmb[task]["objective"])
        rows.append(
            [
                f"{'joint' if task == 'fit' else 'Laplace'} mode",
                f"{gap:.0e}",
                *(largest(ours[task][part], tmb[task][part]) for part in ("value", "se")),
            ]
        )
    same = np.isclose(
        ours["replicates"]["objective"],
        np.array(tmb["replicates"]["objective"], float),
        rtol=0,
        atol=1e-3,
    )
    rows.append(
        [f"simulated data sets: the same objective in {same.sum()} of {len(same)}", "", "", ""]
    )
    return pages.table(
        [
            "",
            "difference in the objective",
            "largest relative difference in estimates",
            "in standard errors",
        ],
        rows,
    )


if __name__ == "__main__":
    measured = [_ours(python) for python in (sys.executable, *sys.argv[1:])]
    tmb = _theirs(measured[0])
    columns = [_column(ours, tmb) for ours in measured]
    header = ["measure", "target", "TMB", *(f"JAX {ours['jax']}" for ours in measured)]
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [
        platform.machine()
    ]
    speed = pages.table(
        header, ([*row, *(column[row] for column in columns)] for row in columns[0])
    )
    pages.publish(
        "performance.md",
        {
            "speed": f"{speed}\n\nMeasured on {cores()} cores of {processor[0]}.",
            "agreement": _agreement(measured[0], tmb),
        },
    )
