"""The error for a table without times, where the command looks for it."""

from scieof_xr._readers.times import NoTimesError

__all__ = ["NoTimesError"]
