"""`coopnav simulate uwb`."""

import shlex
from typing import Annotated

import typer

from coopnav.cli.console import say
from coopnav.cli.options import SeedOption
from coopnav.cli.simulate_observables import (
    Folder,
    Origin,
    Rate,
    RouteName,
    Seconds,
    Start,
    Systems,
    make_route,
    make_scenario,
    parse_outage,
)
from coopnav.cli.uwb_options import parse_lever_arm
from coopnav.errors import CoopnavError

_MOST_RANGES = 10_000_000
_RING_RADIUS_M = 40.0


def command(
    output: Folder,
    route: Annotated[RouteName, typer.Option(help="In the city, anchors line the streets.")] = RouteName.LEMNISCATE,
    seconds: Seconds = 120,
    rate: Rate = 10,
    speed: Annotated[float, typer.Option(help="In m/s, on the circle or the lemniscate.")] = 10,
    anchors: Annotated[int, typer.Option(min=1, max=64, help="How many stand in a ring, outside the city.")] = 3,
    uwb_rate: Annotated[float, typer.Option(help="Ranges a second to each anchor.")] = 5,
    late: Annotated[float, typer.Option(help="Seconds by which the stamps are late.")] = 0.1,
    drift: Annotated[float, typer.Option(help="By how much later they grow, in parts per million.")] = 0,
    noise: Annotated[float, typer.Option(help="Of a range, in metres.")] = 0.08,
    bias: Annotated[float, typer.Option(help="Of every range, in metres.")] = 0,
    blocked: Annotated[float, typer.Option(help="The share of ranges that are 0.5 to 3 m too long.")] = 0.03,
    lever_arm: Annotated[str, typer.Option(metavar="FORWARD,LEFT,UP", help="From antenna to tag.")] = "0,0,0",
    systems: Systems = "G",
    outage: Annotated[list[str] | None, typer.Option(help="FROM,UNTIL in seconds without GNSS; repeatable.")] = None,
    near: Origin = None,
    time: Start = None,
    seed: SeedOption = 0,
) -> None:
    """One vehicle's RINEX files and true track, with UWB ranges and anchors."""
    from coopnav.formats.uwb.anchors import write_anchors
    from coopnav.formats.uwb.table import write_ranges
    from coopnav.simulator.files import NAVIGATION_FILE, write_simulation
    from coopnav.simulator.fleet import Vehicle
    from coopnav.simulator.uwb import SimulatedTag, TagModel, ring_of_anchors, street_anchors

    limits = {
        "--uwb-rate": (uwb_rate, 0.1, 200),
        "--late": (late, -3600, 3600),
        "--drift": (drift, -10_000, 10_000),
        "--noise": (noise, 0, 10),
        "--bias": (bias, -10, 10),
        "--blocked": (blocked, 0, 1),
    }
    for option, (value, lowest, highest) in limits.items():
        if not lowest <= value <= highest:
            raise CoopnavError(f"{option} {value:g}: give {lowest:g} to {highest:g}.")
    in_city = route is RouteName.CITY
    scenario = make_scenario(rate, systems, None if in_city else 0, near, time, seed)
    vehicle = Vehicle("car", make_route(route, speed, seed), outages_s=tuple(map(parse_outage, outage or ())))
    centre_m = vehicle.route.state(0.0).tolist() if route is RouteName.PARKED else [0.0, 0.0]
    anchors_m = street_anchors() if in_city else ring_of_anchors(anchors, _RING_RADIUS_M, centre_m)
    if seconds * uwb_rate * len(anchors_m) > _MOST_RANGES:
        raise CoopnavError(f"That may give more than the limit of {_MOST_RANGES} ranges. Ask for fewer seconds.")
    model = TagModel(
        rate_hz=uwb_rate,
        late_s=late,
        drift=drift * 1e-6,
        noise_m=noise,
        bias_m=bias,
        blocked_share=blocked,
        lever_arm_m=parse_lever_arm(lever_arm),
    )
    tag = SimulatedTag(scenario, vehicle.route, anchors_m, model)
    write_simulation(scenario, [vehicle], seconds, output)
    write_anchors(tag.anchors, output / "anchors.csv")
    write_ranges(tag.drive(seconds), output / "ranges.csv")
    files = [output / "car.obs", output / NAVIGATION_FILE, "--uwb", output / "ranges.csv", "--anchors"]
    inputs = shlex.join(map(str, [*files, output / "anchors.csv"]))
    say(f"simulation written to {output}. Try: coopnav solve {inputs} -o fixes.csv")
