"""The `bbox` parameter."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Query

from coopnav.errors import CoopnavError


@dataclass(frozen=True, slots=True)
class Box:
    """West beyond east means a box across the 180th meridian, as in GeoJSON."""

    west_deg: float
    south_deg: float
    east_deg: float
    north_deg: float

    def holds(self, lat_deg: float, lon_deg: float) -> bool:
        width_deg = self.east_deg - self.west_deg + 360 * (self.west_deg > self.east_deg)
        return self.south_deg <= lat_deg <= self.north_deg and (lon_deg - self.west_deg) % 360 <= width_deg


async def _box(
    bbox: Annotated[str | None, Query(description="WEST,SOUTH,EAST,NORTH in degrees", max_length=200)] = None,
) -> Box | None:
    if not bbox:
        return None
    try:
        box = Box(*map(float, bbox.split(",")))
        if -90 <= box.south_deg <= box.north_deg <= 90 and abs(box.west_deg) <= 180 and abs(box.east_deg) <= 180:
            return box
    except (TypeError, ValueError):
        pass
    raise CoopnavError(f"bbox={bbox}: give WEST,SOUTH,EAST,NORTH in degrees, such as 114.1,22.2,114.3,22.4.")


Area = Annotated[Box | None, Depends(_box)]
