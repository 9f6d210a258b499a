"""The place of an anchor or a station, as it is stored."""

import json

from coopnav.gnss.positions import Place

_VERSION = 1


def place_to_json(place: Place) -> str:
    return json.dumps({"version": _VERSION, "place": [place.lat_deg, place.lon_deg, place.height_m]})


def place_from_json(text: bytes) -> Place:
    return Place(*json.loads(text)["place"])
