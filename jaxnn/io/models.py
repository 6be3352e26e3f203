"""Models as versioned JSON."""

import json
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from jaxnn.sysid import StateSpace

_FORMAT = "jaxnn.StateSpace"
_VERSION = 1
_ARRAYS = ("A", "B", "C", "D", "x0", "u_offset", "y_offset")


def as_document(model: StateSpace) -> dict[str, Any]:
    arrays = {name: np.asarray(getattr(model, name)).tolist() for name in _ARRAYS}
    return {"format": _FORMAT, "version": _VERSION, **arrays, "dt": model.dt}


def save_model(model: StateSpace, path: str | os.PathLike[str]) -> None:
    """Write `model` as JSON. An existing file is replaced whole or not at all."""
    text = json.dumps(as_document(model), indent=1, allow_nan=False) + "\n"
    draft = Path(f"{os.fspath(path)}.{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load_model(path: str | os.PathLike[str]) -> StateSpace:
    """Read a file that `save_model` or `jaxnn identify --out` wrote."""
    remedy = "Pass a file that save_model or `jaxnn identify --out` wrote."
    try:
        document = json.loads(Path(path).read_text(encoding="utf-8"))
    except ValueError as error:
        raise ValueError(f"{path} is not JSON ({error}). {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f"{path} is not a jaxnn model. {remedy}")
    if document.get("version") != _VERSION:
        raise ValueError(
            f"{path} has format version {document.get('version')!r}, and this jaxnn reads version "
            f"{_VERSION}. Upgrade jaxnn."
        )
    try:
        arrays = {name: np.array(document[name], dtype=np.float64) for name in _ARRAYS}
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("an entry is not a finite number")
        return StateSpace(**arrays, dt=document["dt"])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error!r}). {remedy}") from None
