"""The default model, and the private machinery that fits and queries any GPflow model."""

from ._default_gpr import default_model

__all__ = ["default_model"]
