"""The former names of the prepared matrix."""

from scieof_xr._blocks.prepared import Departures, Known
from scieof_xr._blocks.prepared import Prepared as Source

__all__ = ["Departures", "Known", "Source"]
