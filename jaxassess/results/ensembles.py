"""The results folder of an ensemble: its own tables, and a results folder for each member."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxassess.advice.ensemble import Ensemble, ensemble
from jaxassess.advice.result import Advice
from jaxassess.closed_loop.result import Evaluation
from jaxassess.errors import InputError
from jaxassess.files import locked, write_together
from jaxassess.results import contents
from jaxassess.results.bundle import TABLE_SETS
from jaxassess.results.manifest import FORMAT, REPORT, SUMMARY, checksum, damage, reading
from jaxassess.results.packing import unpacked

_PARTS = ("advice", "mse")


@dataclass(frozen=True, eq=False)
class EnsembleResults:
    """What an ensemble's folder holds. A part that was not run is None."""

    ensemble: Ensemble
    advice: Advice | None = None
    mse: Evaluation | None = None

    @property
    def converged(self) -> bool:
        return self.ensemble.converged

    @property
    def warnings(self) -> list[str]:
        parts = (self.ensemble, self.advice, self.mse)
        return [warning for part in parts if part is not None for warning in part.warnings]


def gathered(parts: Sequence[Any]) -> EnsembleResults | None:
    """None if none of them is an ensemble."""
    if not any(isinstance(part, Ensemble | EnsembleResults) for part in parts):
        return None
    found: dict[str, Any] = {}
    names = {Ensemble: "ensemble", Advice: "advice", Evaluation: "mse"}
    for part in parts:
        if isinstance(part, EnsembleResults):
            found |= {name: each for name, each in vars(part).items() if each is not None}
        elif type(part) in names:
            found[names[type(part)]] = part
        elif part is not None:
            raise InputError(f"a {type(part).__name__} is not part of an ensemble's results")
    if "advice" in found and found["advice"].summary.get("weights") != found["ensemble"].weights:
        raise InputError("the advice is not this ensemble's: its members or weights differ")
    return EnsembleResults(**found)


def summary_in(folder: Path) -> dict[str, Any] | None:
    """None unless the folder is an ensemble's."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError):
        return None
    return summary if isinstance(summary, dict) and "ensemble" in summary else None


def require_room(folder: Path) -> list[str]:
    """Refuses a folder that holds anything else. Returns the files of an earlier ensemble."""
    if (earlier := summary_in(folder)) is not None:
        root = folder.resolve()
        return [n for n in earlier.get("files", ()) if root in (root / str(n)).resolve().parents]
    for name in (SUMMARY, REPORT, "saved", "members"):
        if (folder / name).exists():
            raise InputError(f"{folder}: holds other results; choose another folder")
    return []


def _place(number: int) -> str:
    """Members are numbered, since their names can be anything."""
    return f"members/{number}"


def save(
    folder: Path, results: EnsembleResults, report: str | None, save_member: Callable[..., None]
) -> None:
    given = results.ensemble
    with locked(folder):
        stale, files = require_room(folder), contents.Files()
        summary: dict[str, Any] = {"format": FORMAT, "name": given.name}
        summary |= {"converged": results.converged, "warnings": results.warnings, "ensemble": {}}
        for number, (name, member) in enumerate(given.members.items(), start=1):
            summary["ensemble"][name] = {
                "weight": given.weights[name],
                "folder": _place(number),
                "from": type(member).__name__.lower(),
            }
        for name in _PARTS:
            if (part := getattr(results, name)) is not None:
                files |= contents.files_of(name, part)
                summary[name] = part.summary | {"tables": [*part.tables]}
        files |= {} if report is None else {REPORT: report}
        summary["checksums"] = {name: checksum(name, each) for name, each in files.items()}
        summary["files"] = sorted(files)
        files[SUMMARY] = json.dumps(contents.jsonable(summary), indent=1, ensure_ascii=False) + "\n"
        for number, member in enumerate(given.members.values(), start=1):
            save_member(folder / _place(number), member)
        write_together(folder, files, remove=stale)


def load(folder: Path, summary: dict[str, Any], load_member: Callable[..., Any]) -> EnsembleResults:
    members, parts = {}, {}
    with reading(folder / SUMMARY):
        if summary["format"] > FORMAT:
            raise ValueError(f"its format is {summary['format']}, which a later jaxassess wrote")
        for number, (name, own) in enumerate(summary["ensemble"].items(), start=1):
            saved = load_member(folder / _place(number))
            members[name] = saved.posterior if own["from"] == "posterior" else saved.fit
        weights = {name: own["weight"] for name, own in summary["ensemble"].items()}
        ensemble(members, weights=weights)  # which checks them
        for name in {*_PARTS} & {*summary}:
            with reading(folder / (file := contents.saved_name(name))) as path:
                if checksum(file, path.read_bytes()) != summary["checksums"][file]:
                    raise damage(path, "is damaged: it is not as it was saved")
                fields, tables = unpacked(path)
            parts[name] = TABLE_SETS[name][0](**fields, tables=tables)
    return EnsembleResults(Ensemble(members, weights), **parts)  # type: ignore[arg-type]
