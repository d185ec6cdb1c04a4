"""NASA's MERRA-2 reanalysis: from the archive to a Dataset that is ready to fit."""

from scieof_xr.merra2._download import download
from scieof_xr.merra2._open import open
from scieof_xr.merra2._prepare import prepare

__all__ = ["download", "open", "prepare"]
