"""The filter behind each steered mode. Mode `scalar` has none: its channels steer themselves."""

from coopnav.receiver.bdpe import DirectFilter
from coopnav.receiver.look import MakeFilter
from coopnav.receiver.vector import VectorFilter

STEERING_FILTERS: dict[str, MakeFilter] = {"bdpe": DirectFilter, "vector": VectorFilter}
