"""Tracks for map software: GeoJSON, GPX and KML.

GPX and KML want heights above sea level. That takes a geoid, so they get no height.
"""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any

from coopnav.formats.fixes_csv import decimals_of
from coopnav.gnss.fix import COLUMNS, Fix, Status

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'


def geojson_text(fixes: Iterable[Fix], extra_columns: Sequence[str] = ()) -> Iterator[str]:
    """A point for each fix, with the fix's columns as properties. RFC 7946 takes ellipsoidal heights."""
    yield '{"type": "FeatureCollection", "features": ['
    separator = "\n"
    for fix in fixes:
        values = {column: _json_value(fix, column) for column in (*COLUMNS, *extra_columns)}
        point = {"type": "Point", "coordinates": [values["lon_deg"], values["lat_deg"], values["height_m"]]}
        yield separator + json.dumps({"type": "Feature", "geometry": point, "properties": values})
        separator = ",\n"
    yield "\n]}\n"


def gpx_text(fixes: Iterable[Fix], name: str = "coopnav") -> Iterator[str]:
    """One GPX 1.1 track."""
    yield f'{_XML}<gpx version="1.1" creator="coopnav" xmlns="http://www.topografix.com/GPX/1/1">\n'
    yield f"<trk><name>{_xml_text(name)}</name><trkseg>\n"
    for fix in fixes:
        kind = "none" if fix.status is Status.COASTED else "3d"
        dops = "".join(f"<{dop}>{getattr(fix, dop):.2f}</{dop}>" for dop in ("hdop", "pdop") if getattr(fix, dop) > 0)
        yield (
            f'<trkpt lat="{fix.lat_deg:.9f}" lon="{fix.lon_deg:.9f}"><time>{_xml_time(fix)}</time>'
            f"<fix>{kind}</fix><sat>{fix.satellites}</sat>{dops}</trkpt>\n"
        )
    yield "</trkseg></trk>\n</gpx>\n"


def kml_text(fixes: Iterable[Fix], name: str = "coopnav") -> Iterator[str]:
    """One line, laid on the ground."""
    yield f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2">\n<Document><Placemark><name>{_xml_text(name)}</name>\n'
    yield "<Style><LineStyle><color>ffd06010</color><width>3</width></LineStyle></Style>\n"
    yield "<LineString><tessellate>1</tessellate><altitudeMode>clampToGround</altitudeMode><coordinates>\n"
    for fix in fixes:
        yield f"{fix.lon_deg:.9f},{fix.lat_deg:.9f}\n"
    yield "</coordinates></LineString></Placemark></Document>\n</kml>\n"


def _json_value(fix: Fix, column: str) -> Any:
    value = getattr(fix, column)
    if isinstance(value, float):
        return round(value, 9 if column == "gps_tow_s" else decimals_of(column)) if math.isfinite(value) else None
    return value


def _xml_text(text: str) -> str:
    return escape(_NOT_IN_XML.sub("", text))


def _xml_time(fix: Fix) -> str:
    """XML's dateTime has no leap second."""
    return fix.utc.replace(":60.", ":59.")
