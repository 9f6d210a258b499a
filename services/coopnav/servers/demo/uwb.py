"""The demo's UWB: anchors along the first district's streets, and a tag on every third car there."""

from collections.abc import Sequence

import numpy as np

from coopnav.gnss.records import Record
from coopnav.simulator.fleet import Scenario, Step, Vehicle
from coopnav.simulator.routes import BLOCK_M
from coopnav.simulator.uwb import SimulatedTag, TagModel, street_anchors

_DISTRICT_M = 3 * BLOCK_M
_TAGGED = slice(0, 10, 3)  # of the fleet
_MODEL = TagModel(reach_m=80.0, bias_m=0.1, anchor_bias_m=0.03)


class DemoTags:
    """`anchors` are for /v1/anchors, from where the vehicles' engines get them."""

    def __init__(self, scenario: Scenario, vehicles: Sequence[Vehicle]) -> None:
        anchors_m = street_anchors(_corner_m(vehicles[0]))
        self._tags = {
            vehicle.id: SimulatedTag(scenario, vehicle.route, anchors_m, _MODEL, number)
            for number, vehicle in enumerate(vehicles[_TAGGED])
        }
        self.vehicles = self._tags.keys()
        self.anchors = self._tags[vehicles[0].id].anchors

    def records(self, step: Step) -> list[Record]:
        """The step's own, after the ranges that its vehicle has measured since the last."""
        tag = self._tags.get(step.vehicle)
        return [*tag.until(step.epoch.time_ns), *step.records] if tag else step.records


def _corner_m(vehicle: Vehicle) -> list[float]:
    """The south-west crossing of its district, which holds the middle of its drive."""
    middle_m = np.mean([vehicle.route.state(time_s)[:2] for time_s in range(0, 600, 10)], axis=0)
    return list(middle_m // _DISTRICT_M * _DISTRICT_M)
