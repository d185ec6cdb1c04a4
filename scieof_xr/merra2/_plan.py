"""The files that a download is to leave in its folder, and which of them are there already."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from scieof_xr._errors import InputError, warn
from scieof_xr.merra2._assemble import check_arrival, cut_constants, join_pieces
from scieof_xr.merra2._collections import LAT, LON, STAMPS, VARIABLES
from scieof_xr.merra2._files import collection_in, day_in
from scieof_xr.merra2._granule import Granule, read_header
from scieof_xr.merra2._search import Listing
from scieof_xr.merra2._subset import Cut


@dataclass(frozen=True)
class Order:
    """One file to make: a granule, the part of it to keep (None for all), and the folder."""

    listing: Listing
    cut: Cut | None
    step_hours: int
    folder: Path

    @property
    def path(self) -> Path:
        """Where the finished file goes. Only a whole granule has NASA's own name."""
        name = self.listing.name
        return self.folder / (name if self.cut is None else self.cut.file_name(name))

    @property
    def size(self) -> int:
        """The bytes to expect. A subset is counted before compression."""
        if self.cut is None or self.listing.day is None:
            return self.listing.size
        return 4 * self.cut.size

    def urls(self) -> list[str]:
        """The requests to make. The constants come whole, since the coast may be anywhere."""
        if self.cut is None or self.listing.day is None:
            return [self.listing.url]
        if self.listing.opendap_url is None:
            raise InputError(
                f"Earthdata lists no cloud OPeNDAP address for {self.listing.name}, so it cannot "
                "be cut. Leave out variables, region and step to download whole granules."
            )
        base = f"{self.listing.opendap_url}.dap.nc4?dap4.ce="
        return [base + quote(constraint, safe="/:;") for constraint in self.cut.constraints()]

    def assemble(self, answers: Sequence[Path]) -> Path:
        """Check the answers to `urls`, and give the finished file, which lies beside them."""
        pieces = [check_arrival(path, self.listing.collection) for path in answers]
        if self.cut is None:
            return answers[0]
        draft = answers[0].with_name("subset")
        if self.listing.day is None:
            cut_constants(pieces[0], self.cut, draft)
        else:
            join_pieces(pieces, self.cut, self.listing.day, self.step_hours, draft)
        return draft

    def is_done(self) -> bool:
        """Whether the file is there and sound. Other data under its name are never replaced."""
        granule = _header(self.path)
        if granule is None:
            return False
        if self.cut is None:
            right = not granule.subset and (_is_global(granule) or not self._is_too_small())
        else:
            right = granule.subset == " ".join(self.cut.constraints())
        if not right or granule.collection != self.listing.collection:
            raise InputError(
                f"{self.path} is not the {'subset' if self.cut else 'whole granule'} that its name "
                f"says: it has {len(granule.variables)} variables on {granule.lat.size} x "
                f"{granule.lon.size} cells. Move it away, or choose another folder."
            )
        return True

    def _is_too_small(self) -> bool:
        # The catalogue's sizes are rounded, and may be in MB or in MiB.
        return self.path.stat().st_size < 0.9 * self.listing.size - 2**20


def _header(path: Path) -> Granule | None:
    try:
        return read_header(path) if path.is_file() else None
    except InputError:
        return None


def _is_global(granule: Granule) -> bool:
    return (
        (granule.lat.size, granule.lon.size) == (LAT.size, LON.size)
        and (granule.is_constant or granule.times.size == STAMPS.size)
        and set(granule.variables) >= set(VARIABLES.get(granule.collection, ()))
    )


def warn_of_rivals(orders: Sequence[Order], folder: Path) -> None:
    """Warn if the folder holds another cut of the same days, which `open` would refuse to mix."""
    by_day = {(o.listing.collection, o.listing.day): o for o in orders if o.listing.day is not None}
    for path in sorted(folder.glob("[!.]*")):
        day = day_in(path.name)
        order = None if day is None else by_day.get((collection_in(path.name) or "", day))
        # What follows the first dot is the same in every stream.
        if order is None or path.name.partition(".")[2] == order.path.name.partition(".")[2]:
            continue
        wanted = order.cut.variables if order.cut else VARIABLES[order.listing.collection]
        if (rival := _header(path)) and set(rival.variables) & set(wanted):
            warn(
                f"{folder} holds another selection of the same days, such as {path.name}. It is "
                "kept, so open the files that download returns and not the folder, or give each "
                "selection a folder of its own."
            )
            return
