"""The record of trials: in memory, in a run file, and in spreadsheets."""

from ._storage import StorageError, read_history

__all__ = ["StorageError", "read_history"]
