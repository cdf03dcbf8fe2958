"""What a user's GPflow model brings with it, and the note that is left on it."""

from typing import Any

import gpflow
import numpy as np
from gpflow.models.training_mixins import ExternalDataTrainingLossMixin

from .._checks import Array, brief, floats, require_finite
from ..models._default_gpr import DefaultGPR
from ..models._engine import Data
from ..transforms import DataTransform


class _Note:
    """Points from a model to its wrapper. A copy of the model has no wrapper."""

    def __init__(self, scaler: Any = None) -> None:
        self.scaler = scaler

    def __reduce__(self) -> Any:
        return (_Note, ())


def leave_note(model: Any, scaler: Any) -> None:
    vars(model)["_wrapper"] = _Note(scaler)


def wrapper_of(model: Any) -> Any:
    """The scaler whose data the model still holds, if any."""
    scaler = getattr(model, "_wrapper", _Note()).scaler
    if scaler is None or not hasattr(model, "data"):
        return scaler
    given = scaler._engine.data
    same = all(np.array_equal(a, b) for a, b in zip(model.data, (given.X, given.Y), strict=True))
    return scaler if same else None


def check_model(model: Any) -> None:
    if not isinstance(model, gpflow.models.GPModel):
        raise TypeError(f"model must be a GPflow model, such as a GPR; got {brief(model)}.")
    if isinstance(model, gpflow.models.GPMC | gpflow.models.VGPOpperArchambeau):
        raise TypeError(f"a {type(model).__name__} cannot take new data. Use a VGP.")
    if "data" not in vars(model) and not isinstance(model, ExternalDataTrainingLossMixin):
        raise TypeError(
            f"{type(model).__name__} must keep its data as self.data = (X, Y), or take it in "
            "training_loss(data) as SVGP does."
        )


def data_of(model: Any) -> Data:
    if "data" not in vars(model):
        points = inducing_points(model)
        inputs = 0 if points is None else points.shape[1]
        return Data.of(np.empty((0, inputs)), np.empty((0, model.num_latent_gps)))
    X, Y = checked_data(*model.data)
    if isinstance(model, DefaultGPR) and len(getattr(model.likelihood, "rows", ())) == len(X):
        return Data(X, Y, model.likelihood.rows.known, model.likelihood.rows.learned)
    return Data.of(X, Y)


def checked_data(X: Any, Y: Any) -> tuple[Array, Array]:
    X, Y = floats("X", X), floats("Y", Y)
    Y = Y[:, None] if Y.ndim == 1 else Y
    if X.ndim != 2 or Y.ndim != 2 or len(X) != len(Y):
        raise ValueError(
            f"X has shape {X.shape} and Y has shape {Y.shape}, but they must be (n, d) and (n, p)."
        )
    return require_finite("X", X), require_finite("Y", Y)


def inducing_points(model: Any) -> Any:
    return getattr(getattr(model, "inducing_variable", None), "Z", None)


def move_inducing_points(model: Any, old: DataTransform | None, new: DataTransform | None) -> None:
    """They are places in the input space, so they follow a change of its units."""
    points = inducing_points(model)
    if points is not None:
        outside = points.numpy() if old is None else old.backward(points.numpy())
        points.assign(outside if new is None else new.forward(outside))


def has_real_outputs(model: Any) -> bool:
    """Counts and class labels must not be rescaled."""
    return isinstance(model.likelihood, gpflow.likelihoods.Gaussian | gpflow.likelihoods.StudentT)
