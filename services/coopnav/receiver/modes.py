"""The filter behind each steered mode. Mode `scalar` has none: its channels steer themselves."""

from coopnav.receiver.bdpe import DirectFilter
from coopnav.receiver.grid import GridFilter
from coopnav.receiver.look import MakeFilter
from coopnav.receiver.multipath.joint import MultipathFilter
from coopnav.receiver.vector import VectorFilter

STEERING_FILTERS: dict[str, MakeFilter] = {
    "bdpe": DirectFilter,
    "grid": GridFilter,
    "multipath": MultipathFilter,
    "vector": VectorFilter,
}
