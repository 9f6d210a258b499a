"""Compiling the kernels of cooperation before a vehicle needs them."""

from coopnav.fusion.options import Options
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.cooperative import ROADSIDE_UNIT, CooperativeFleet, VehicleUwb
from coopnav.simulator.fleet import Scenario, Vehicle
from coopnav.simulator.routes import Parked

_SECONDS = 4


def warm_cooperation(options: Options) -> None:
    cars = [Vehicle(f"car-{number}", Parked(50.0 + 20 * number, 100.0, 1.5)) for number in (1, 2)]
    fleet = CooperativeFleet(Scenario(city=OPEN_SKY), cars, stations=[ROADSIDE_UNIT], uwb=VehicleUwb(), options=options)
    for _ in fleet.run(_SECONDS):
        pass
