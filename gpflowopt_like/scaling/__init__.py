"""The wrapper that lets a model work in convenient units while you work in yours."""

from ._scaler import DataScaler

__all__ = ["DataScaler"]
