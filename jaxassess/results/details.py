"""The fitted values that a report needs, for results whose own code may not be at hand."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.model.data.base import DataSet, Prediction
from jaxassess.model.data.sampled import Sampled
from jaxassess.model.outputs import Details
from jaxassess.model.setup import Setup

FILE_NAME = "fitted.npz"
_PLAIN = ("numbers", "fleet_f", "log_shortfall", "rate_limit", "stock_recruit")
_PREDICTED = ("centre", "spread", "log_catchability")


def to_bytes(details: Details, setup: Setup) -> bytes:
    """Entries are numbered, in the order of their names, since users' names can be anything."""
    arrays = {name: getattr(details, name) for name in _PLAIN}
    for number, (_, values) in enumerate(sorted(details.selectivity.items())):
        arrays[f"selectivity_{number}"] = values
    for number, (key, values) in enumerate(sorted(details.by_length.items())):
        arrays |= {f"by_length_{number}": values, f"by_length_name_{number}": np.array(key)}
    for number, name in enumerate(sorted(details.predictions)):
        data, prediction = setup.problem.data_sets[name], details.predictions[name]
        if isinstance(data, Sampled):  # the file has every place, whichever rows the model holds
            prediction = prediction.by_row(data.rows.spread_out)
        parts = {part: getattr(prediction, part) for part in _PREDICTED}
        arrays |= {f"{part}_{number}": each for part, each in parts.items() if each is not None}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def _prediction(data: DataSet, arrays: dict[str, Any], number: int) -> Prediction:
    centre = arrays[f"centre_{number}"].reshape(-1, data.mask.shape[1])
    found = Prediction(centre, *(arrays.get(f"{part}_{number}") for part in _PREDICTED[1:]))
    return found.by_row(data.rows.picked) if isinstance(data, Sampled) else found


def read(folder: Path, setup: Setup) -> Details:
    with np.load(folder / FILE_NAME, allow_pickle=False) as stored:
        arrays = dict(stored)
    observers = sorted(key for key, _ in setup.settings.observers())
    for name in ("numbers", *(f"selectivity_{n}" for n in range(len(observers)))):
        arrays[name] = arrays[name].reshape(len(arrays[name]), setup.settings.sexes, -1)
    return Details(
        components={},
        by_length={
            str(key): arrays[name.replace("_name", "")]
            for name, key in arrays.items()
            if name.startswith("by_length_name_")
        },
        selectivity={key: arrays[f"selectivity_{n}"] for n, key in enumerate(observers)},
        predictions={
            name: _prediction(setup.problem.data_sets[name], arrays, n)
            for n, name in enumerate(sorted(setup.problem.data_sets))
        },
        **{name: arrays[name] for name in _PLAIN},
    )
