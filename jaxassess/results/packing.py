"""Figures and data frames as one `.npz` file that reads back exactly, with no pickle."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

_INDEX = "index"


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else None


def packed(figures: Mapping[str, Any], tables: Mapping[str, Any] | None = None) -> bytes:
    """Columns are numbered, since users' names can be anything. Those of text go in the index."""
    arrays, layout = dict[str, Any](), dict[str, list[Any]]()
    for name, frame in (tables or {}).items():
        layout[name] = []
        for header, column in frame.items():
            if (values := column.to_numpy()).dtype.kind in "biuf":
                arrays[place := f"column_{len(arrays)}"] = values
                layout[name].append({"header": header, "array": place})
            else:
                layout[name].append({"header": header, "cells": values.tolist()})
    index = json.dumps({"figures": figures, "tables": layout}, default=_plain)
    arrays[_INDEX] = np.frombuffer(index.encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def unpacked(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    import pandas as pd

    with np.load(path, allow_pickle=False) as stored:
        index = json.loads(stored[_INDEX].tobytes())
        tables = {
            name: pd.DataFrame(
                {c["header"]: stored[c["array"]] if "array" in c else c["cells"] for c in columns}
            )
            for name, columns in index["tables"].items()
        }
    return index["figures"], tables
