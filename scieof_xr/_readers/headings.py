"""What the heading of a column says: its role, and its units."""

import re
from collections.abc import Sequence
from functools import lru_cache

# Each heading is in lower case, without blanks, punctuation or anything in brackets.
_HEADINGS = {
    "year": "year yr yyyy jahr année annee año",
    "month": "month mon mo mm monat mois mes",
    "season": "season seas",
    "day": "day dy dd tag jour día dia",
    "day of year": "doy dayofyear yday jday",
    "hour": "hour hr hh stunde heure hora",
    "minute": "minute",
    "date": "date time datetime timestamp datum fecha zeit uhrzeit messdatum validtime obstime "
    "datelocal timelocal dateutc timeutc datetimeutc dategmt timegmt timeofday yyyymm yyyymmdd "
    "yyyymmddhh aaaamm aaaammjj aaaammjjhh",
    "station": "station stationid stationsid stationcode stationno stationnumber stn stnid staid "
    "site siteid sitecode sensor sensorid gauge gaugeid locationid wmo wmoid estación estacion "
    "siteno sitenumber numposte",
    # These may name a station, but also a row or anything else.
    "label": "id code stationname sitename name location city",
    # Numbers of stations may start again in each region, and a site may have several instruments.
    "region": "statecode countycode statefips countyfips statefipscode countyfipscode countrycode "
    "provincecode regioncode districtcode",
    "instrument": "poc instrument instrumentid instrumentno instrumentnumber inst monitor sampler",
    "latitude": "lat latitude latitud breite geobreite cpty dailylat",
    "longitude": "lon long lng longitude longitud länge laenge geolaenge cptx",
    "x": "x easting",
    "y": "y northing",
    "elevation": "elevation elev altitude alt alti höhe stationshoehe cptz cptelev dailyelev",
    "variable": "variable parameter element pollutant",
    "value": "value",
    "units": "unit units",
}
_ROLES = {heading: role for role, headings in _HEADINGS.items() for heading in headings.split()}
# Other headings of ids, such as "Bureau of Meteorology station number", count where no better does.
_ID = re.compile(r".*(station|stn|site|gauge|monitor|climate)(id|identifier|code|no|nr|num|number)")
ID_ROLES = ("station", "label", "station number")
# Agencies' ids that always take several columns: the US EPA's, and those of NOAA's ISD.
COMPOSITE_IDS = (("statecode", "countycode", "sitenum"), ("usaf", "wban"))
TIME_ROLES = ("date", "year", "month", "day", "day of year", "hour", "minute")
POSITION_ROLES = ("latitude", "longitude", "x", "y")
SITE_ROLES = (*POSITION_ROLES, "elevation")
# The words that show a column to be a quantity, and not a station. Each is a different quantity.
_QUANTITIES = re.compile(
    r"(?<![a-z])(t_?m(?:ax|in|ean)|tavg|t2m|max(?:imum)?|min(?:imum)?|temp(?:erature)?|dew|rh2?m?"
    r"|rain(?:fall)?|pre?cp|precip(?:itation)?|prectot(?:corr)?|snow|snwd|humidity|wind(?:speed)?|wspd|wdir"
    r"|pres(?:sure)?|sun(?:shine)?|radiation|evap(?:oration)?|cloud|discharge|pm_?(?:10|2[._]?5)"
    r"|no2|o3|so2|co2|flag|quality|ws\d+m|allsky|decimal|average|anom(?:aly)?|deseasonali[sz]ed"
    r"|ndays|st?dev|unc(?:ertainty)?)(?![a-z])"
)
# Such a word in the name of a place, as in Sun Valley, names no quantity.
_PLACES = re.compile(
    r"(?<![a-z])(valley|hill|river|lake|creek|peak|mount(ain)?|point|ridge|springs?|falls|city"
    r"|park|island|bay|airport)(?![a-z])"
)

_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_SITE_PREFIX = re.compile(r"^(station|site)(?=lat|lon|elev|alt)|(?<=...)(degrees|deg|dd)$")
_ENDS_IN_BRACKETS = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]+)[)\]]")
# Brackets also hold words, as in "temperature (max)", and those are not units.
_UNITS = re.compile(
    r".*[/°%].*|.*[a-z]\^?-\d.*|deg\w*|[kcf]|[kcm]?m|in|ft|[hk]?pa|mb(ar)?|pp[mbt]v?|kt|mph",
    re.IGNORECASE,
)


@lru_cache(maxsize=2**16)
def role_of(heading: str) -> str | None:
    """The role of a column, such as "date" or "latitude", if its heading is a usual one."""
    key = key_of(heading)
    role = _ROLES.get(key) or _ROLES.get(_SITE_PREFIX.sub("", key))
    return role or ("station number" if _ID.fullmatch(key) else None)


def key_of(heading: str) -> str:
    """A heading in lower case, without blanks, punctuation or anything in brackets."""
    return re.sub(r"[\W_]+", "", _BRACKETS.sub("", heading).lower())


def name_quantities(headings: Sequence[str]) -> bool:
    """Whether at least half of the headings name quantities, and not all the same one."""
    named = [found for heading in headings if (found := quantities_in(heading))]
    return len(set(named)) > 1 and 2 * len(named) >= len(headings)


def quantities_in(heading: str) -> tuple[str, ...]:
    """The words in a heading that name quantities, unless they begin the name of a place."""
    first = _QUANTITIES.match(heading := heading.lower())
    is_place = first and _PLACES.match(heading, first.end() + 1)
    return () if is_place else tuple(_QUANTITIES.findall(heading))


def name_and_units(heading: str) -> tuple[str, str]:
    """Split "PM10 (ug/m3)" into "PM10" and "ug/m3". The units are "" where there are none."""
    match = _ENDS_IN_BRACKETS.fullmatch(heading)
    return (match[1], match[2].strip()) if match and _UNITS.fullmatch(match[2]) else (heading, "")
