"""Find the granules of a period in NASA's catalogue, the Common Metadata Repository (CMR)."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import unquote, urlsplit

import earthaccess
import numpy as np
import requests

from scieof_xr._errors import InputError, warn
from scieof_xr._readers.dates import name_runs
from scieof_xr._types import Array
from scieof_xr.merra2 import _http
from scieof_xr.merra2._collections import CONSTANTS, VERSION
from scieof_xr.merra2._faults import FileError, PassingError, persist
from scieof_xr.merra2._files import day_in


@dataclass(frozen=True)
class Listing:
    """A granule in the catalogue. `size` is in bytes, or 0 if unknown; constants have no `day`."""

    collection: str
    name: str
    day: np.datetime64 | None
    size: int
    url: str
    opendap_url: str | None


def search(collection: str, days: Array) -> list[Listing]:
    """The newest granule of a collection for each of `days`, or the one file of the constants."""
    query: dict[str, Any] = {"short_name": collection, "version": VERSION}
    if daily := collection != CONSTANTS:
        query["temporal"] = (f"{days[0]}T00:00:00", f"{days[-1]}T23:59:59")
    granules = persist(partial(_ask, query), f"The search for {collection}")
    listings = [_listing(collection, one) for one in granules if _links(one, "GET DATA")]
    # In name order a reprocessed stream (401) comes after, and so replaces, the original (400).
    by_day = {one.day: one for one in sorted(listings, key=lambda one: one.name)}
    found = [by_day[day] for day in days if day in by_day] if daily else list(by_day.values())
    if not found:
        raise InputError(
            f"Earthdata has no {collection} files for {days[0]} to {days[-1]}. MERRA-2 starts on "
            "1980-01-01, and each month appears some weeks after its end. Check the dates."
        )
    if daily and len(found) < len(days):
        absent = name_runs(days, np.array([day not in by_day for day in days]))
        warn(f"Earthdata has no {collection} files for {absent}. The other days are downloaded.")
    return found


def _ask(parameters: dict[str, Any]) -> list[Any]:
    """What `earthaccess.search_data` does, with time limits. The catalogue needs no login."""
    # The class of this query has another name in earthaccess 1.0, and the function has not.
    query: Any = earthaccess.granule_query().parameters(**parameters)
    with (
        _http.network_faults(),
        _http.Session(None, _http.QUICK_LIMITS) as query.session,
        warnings.catch_warnings(),
    ):
        # earthaccess 0.17 warns about a call that it makes itself, for each granule.
        warnings.filterwarnings("ignore", "As of version 1.0", FutureWarning)
        query.session.hooks["response"].append(_check_answer)
        try:
            hits = query.hits()
            granules = query.get(hits) if hits else []
        except KeyError:
            raise PassingError("the server sent an error page") from None
    if len(granules) < hits:
        raise PassingError(f"the catalogue listed {len(granules)} of its {hits} files")
    return list(granules)


def _check_answer(response: requests.Response, **_: Any) -> None:
    _http.check_outage(response)
    if not response.ok:
        raise FileError(f"the catalogue answered with status {response.status_code}")


def _links(granule: Any, kind: str | None = None) -> list[str]:
    """The addresses in a granule's record, of one kind or of all."""
    links = granule["umm"].get("RelatedUrls", [])
    return [link.get("URL", "") for link in links if kind in (None, link.get("Type"))]


def _listing(collection: str, granule: Any) -> Listing:
    url = _links(granule, "GET DATA")[0]
    name = unquote(urlsplit(url).path).replace("\\", "/").rsplit("/", 1)[-1]
    # A record may still list the retired servers, whose addresses lack "/granules/".
    cloud = [link for link in _links(granule) if "opendap" in link.lower() and "/granules/" in link]
    base = cloud[0].removesuffix(".html").removesuffix(".dmr") if cloud else None
    # earthaccess gives sizes in MiB.
    return Listing(collection, name, day_in(name), int(granule.get("size", 0) * 2**20), url, base)
