"""What the heading of a column says: its role, and its units."""

import re
from functools import lru_cache

# Each heading is in lower case, without blanks, punctuation or anything in brackets.
_HEADINGS = {
    "year": "year yr yyyy jahr année annee año",
    "month": "month mon mo mm monat mois mes",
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
    "latitude": "lat latitude latitud breite geobreite",
    "longitude": "lon long lng longitude longitud länge laenge geolaenge",
    "x": "x easting",
    "y": "y northing",
    "elevation": "elevation elev altitude alt alti höhe stationshoehe",
    "variable": "variable parameter element pollutant",
    "value": "value",
    "units": "unit units",
}
_ROLES = {heading: role for role, headings in _HEADINGS.items() for heading in headings.split()}
TIME_ROLES = ("date", "year", "month", "day", "day of year", "hour", "minute")
POSITION_ROLES = ("latitude", "longitude", "x", "y")

_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_SITE_PREFIX = re.compile(r"^(station|site)(?=lat|lon|elev|alt)|(?<=...)(degrees|deg|dd)$")
_ENDS_IN_BRACKETS = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]+)[)\]]")
# Brackets also hold words, as in "temperature (max)", and those are not units.
_UNITS = re.compile(
    r".*[/°%].*|.*[a-z]\^?-\d.*|deg\w*|[kcf]|[kcm]?m|in|ft|[hk]?pa|mb(ar)?|pp[mbt]v?|kt|mph",
    re.IGNORECASE,
)


@lru_cache(maxsize=1024)
def role_of(heading: str) -> str | None:
    """The role of a column, such as "date" or "latitude", if its heading is a usual one."""
    key = re.sub(r"[\W_]+", "", _BRACKETS.sub("", heading).lower())
    return _ROLES.get(key) or _ROLES.get(_SITE_PREFIX.sub("", key))


def name_and_units(heading: str) -> tuple[str, str]:
    """Split "PM10 (ug/m3)" into "PM10" and "ug/m3". The units are "" where there are none."""
    match = _ENDS_IN_BRACKETS.fullmatch(heading)
    return (match[1], match[2].strip()) if match and _UNITS.fullmatch(match[2]) else (heading, "")
