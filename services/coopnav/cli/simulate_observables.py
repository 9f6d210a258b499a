"""`coopnav simulate observables` and `coopnav simulate fleet`."""

import math
import shlex
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coopnav.cli.console import say
from coopnav.cli.options import SeedOption
from coopnav.errors import CoopnavError
from coopnav.formats.arguments import parse_place, parse_time

if TYPE_CHECKING:
    from coopnav.simulator.fleet import Scenario, Vehicle
    from coopnav.simulator.routes import Route

_MOST_HEIGHT_M, _MOST_SPEED_MPS = 300.0, 100.0


class RouteName(StrEnum):
    CITY = "city"
    CIRCLE = "circle"
    LEMNISCATE = "lemniscate"
    PARKED = "parked"


Folder = Annotated[Path, typer.Option("-o", "--output", help="The folder to write to.")]
Seconds = Annotated[float, typer.Option(help="How long to drive.")]
Rate = Annotated[float, typer.Option(help="Epochs a second.")]
Systems = Annotated[str, typer.Option(help="Any of G (GPS), E (Galileo) and C (BeiDou).")]
Buildings = Annotated[float | None, typer.Option(help="Their median height in metres; 0 is open sky [default: 30].")]
Origin = Annotated[str | None, typer.Option("--near", help="LAT,LON,H of the origin [default: Turin].")]
Start = Annotated[str | None, typer.Option("--time", help="UTC of the first epoch [default: in June 2025].")]
Dual = Annotated[bool, typer.Option("--dual-frequency", help="Add L5, E5a and B3I.")]


def one_vehicle(
    output: Folder,
    route: Annotated[
        RouteName, typer.Option(help="The circle and the lemniscate lie under open sky.")
    ] = RouteName.CITY,
    seconds: Seconds = 300,
    rate: Rate = 1,
    speed: Annotated[float, typer.Option(help="In m/s, on the circle or the lemniscate.")] = 10,
    buildings: Buildings = None,
    systems: Systems = "GEC",
    dual_frequency: Dual = False,
    doppler: Annotated[bool, typer.Option(help="Whether the receiver measures it.")] = True,
    clock_steps: Annotated[bool, typer.Option("--clock-steps", help="A free clock that jumps by 1 ms.")] = False,
    outage: Annotated[list[str] | None, typer.Option(help="FROM,UNTIL in seconds without signal; repeatable.")] = None,
    near: Origin = None,
    time: Start = None,
    seed: SeedOption = 0,
) -> None:
    """One vehicle's RINEX files, with its true track and each range's true bias."""
    from coopnav.simulator.fleet import Vehicle
    from coopnav.simulator.observables import ReceiverModel

    if route in (RouteName.CIRCLE, RouteName.LEMNISCATE):
        if buildings:
            raise CoopnavError(f"--buildings {buildings:g}: the {route} does not follow the streets. Use --route city.")
        buildings = 0
    scenario = make_scenario(rate, systems, buildings, near, time, seed)
    receiver = ReceiverModel(dual_frequency=dual_frequency, doppler=doppler, clock_steps=clock_steps)
    vehicle = Vehicle("car", make_route(route, speed, seed), receiver, tuple(map(parse_outage, outage or ())))
    _write(scenario, [vehicle], seconds, output)


def fleet(
    output: Folder,
    vehicles: Annotated[int, typer.Option(help="Each ten share a district 300 m wide.")] = 10,
    seconds: Seconds = 300,
    rate: Rate = 1,
    buildings: Buildings = None,
    systems: Systems = "GEC",
    dual_frequency: Dual = False,
    near: Origin = None,
    time: Start = None,
    seed: SeedOption = 0,
) -> None:
    """The same for cars that share a city and its sky."""
    from coopnav.simulator.fleet import city_vehicles

    scenario = make_scenario(rate, systems, buildings, near, time, seed)
    cars = [
        replace(car, receiver=replace(car.receiver, dual_frequency=dual_frequency))
        for car in city_vehicles(vehicles, seed)
    ]
    _write(scenario, cars, seconds, output)


def make_scenario(
    rate: float, systems: str, height_m: float | None, near: str | None, time: str | None, seed: int
) -> "Scenario":
    from coopnav.gnss.signals import SYSTEM_LETTERS
    from coopnav.simulator.city import City
    from coopnav.simulator.constellation import SYSTEMS
    from coopnav.simulator.fleet import Scenario

    by_letter, letters = {SYSTEM_LETTERS[system]: system for system in SYSTEMS}, set(systems.upper()) - set(", ")
    if not letters or not letters <= by_letter.keys():
        raise CoopnavError(f"--systems {systems}: give one or more of G (GPS), E (Galileo) and C (BeiDou), such as GE.")
    if height_m is not None and not 0 <= height_m <= _MOST_HEIGHT_M:
        raise CoopnavError(f"--buildings {height_m:g}: give a height from 0 to {_MOST_HEIGHT_M:g} metres.")
    return Scenario(
        origin=parse_place(near, "--near") if near else Scenario.origin,
        start_ns=parse_time(time, "--time") if time else Scenario.start_ns,
        rate_hz=rate,
        systems=tuple(sorted(by_letter[letter] for letter in letters)),
        city=City(City.height_m if height_m is None else height_m, seed),
        seed=seed,
    )


def make_route(name: RouteName, speed_mps: float, seed: int) -> "Route":
    from coopnav.simulator.routes import BLOCK_M, Circle, CityDrive, Lemniscate, Parked

    if not 0 <= speed_mps <= _MOST_SPEED_MPS:
        raise CoopnavError(f"--speed {speed_mps:g}: give 0 to {_MOST_SPEED_MPS:g} m/s.")
    routes: dict[RouteName, Route] = {
        RouteName.CITY: CityDrive(seed),
        RouteName.CIRCLE: Circle(speed_mps=speed_mps),
        RouteName.LEMNISCATE: Lemniscate(speed_mps=speed_mps),
        RouteName.PARKED: Parked(BLOCK_M / 2, -8.0),  # at the kerb, half way along a block
    }
    return routes[name]


def parse_outage(text: str) -> tuple[float, float]:
    try:
        from_s, until_s = map(float, text.split(","))
    except ValueError:
        from_s = until_s = math.nan
    if not 0 <= from_s < until_s:
        raise CoopnavError(f"--outage {text}: give FROM,UNTIL in seconds from the start, such as 60,75.")
    return from_s, until_s


def _write(scenario: "Scenario", vehicles: list["Vehicle"], seconds: float, folder: Path) -> None:
    from coopnav.simulator.files import NAVIGATION_FILE, write_simulation

    write_simulation(scenario, vehicles, seconds, folder)
    inputs = shlex.join([str(folder / f"{vehicles[0].id}.obs"), str(folder / NAVIGATION_FILE)])
    say(f"simulation written to {folder}. Try: coopnav solve {inputs} -o fixes.csv")
