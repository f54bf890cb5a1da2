"""model.h5. docs/files.md describes its layout."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from kernelsvm.errors import InputError
from kernelsvm.storage.archive import read_archive, write_archive
from kernelsvm.storage.schema import Schema
from kernelsvm.svm.calibration import Calibration
from kernelsvm.svm.model import Model
from kernelsvm.svm.scaling import Scaling

FORMAT_VERSION = 1
MODEL_NAME = "model.h5"


@dataclass(frozen=True)
class SavedModel:
    model: Model
    schema: Schema
    training: dict[str, Any]
    """How it was made: `settings`, `objective`, `lower_bound`, `gap`, `converged`, and perhaps more."""


def save_model(path: Path, saved: SavedModel) -> str:
    """Returns the checksum."""
    model, centres = saved.model, saved.model.centres
    if sparse.issparse(centres):
        centres = {
            name: np.asarray(getattr(centres, name)) for name in ("data", "indices", "indptr", "shape")
        }
    schema = asdict(saved.schema)
    tree = {
        "classes": model.classes,
        "centres": centres,
        "coef": model.coef,
        "intercept": model.intercept,
        "scaling": vars(model.scaling),
        "kernel": {"name": "gaussian", "sigma": model.sigma},
        "calibration": model.calibration and vars(model.calibration),
        "columns": schema.pop("columns"),
        "schema": json.dumps(schema),
        "training": json.dumps(saved.training),
    }
    return write_archive(path, "model", FORMAT_VERSION, tree)


def load_model(path: Path) -> tuple[SavedModel, str]:
    """From a model file or the run folder that holds it. Also returns the checksum."""
    if path.is_dir():
        if not (path / MODEL_NAME).exists():
            raise InputError(f"{path}: not a run folder: it holds no {MODEL_NAME}")
        path /= MODEL_NAME
    tree, checksum = read_archive(path, "model", FORMAT_VERSION)
    try:
        centres = tree["centres"]
        if isinstance(centres, dict):
            centres = sparse.csr_array(
                (centres["data"], centres["indices"], centres["indptr"]), tuple(centres["shape"])
            )
            centres.check_format()
        classes = tuple(tree["classes"])
        if tree["coef"].shape != (len(classes) * (len(classes) - 1) // 2, centres.shape[0]):
            raise ValueError("coef")
        model = Model(
            classes,
            centres,
            tree["coef"],
            tree["intercept"],
            Scaling(**tree["scaling"]),
            tree["kernel"]["sigma"],
            Calibration(**tree["calibration"]) if "calibration" in tree else None,
        )
        schema = Schema(**json.loads(tree["schema"]), columns=tree.get("columns"))
        return SavedModel(model, schema, json.loads(tree["training"])), checksum
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the model is damaged: its parts don't fit together ({error})") from None
