"""`coopnav simulate samples`."""

import math
import shlex
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from coopnav.cli.console import say
from coopnav.cli.options import SeedOption
from coopnav.cli.sample_options import NoTroposphereOption
from coopnav.cli.simulate_observables import Folder, RouteName, Seconds, make_route
from coopnav.errors import CoopnavError
from coopnav.formats.arguments import parse_place, parse_time

if TYPE_CHECKING:
    from coopnav.simulator.samples import Echo

_LONGEST_ECHO_M = 3e4


def command(
    output: Folder,
    seconds: Seconds = 40,
    sample_format: Annotated[str, typer.Option("--format", help="Any that `receive` reads.")] = "ci8",
    rate: Annotated[float, typer.Option(help="Samples a second.")] = 2.6e6,
    if_hz: Annotated[float | None, typer.Option("--if", help="[default: 0, or a quarter of the rate if real]")] = None,
    bandwidth: Annotated[float | None, typer.Option(help="Two-sided, in Hz; inf for no filter.")] = None,
    cn0: Annotated[float, typer.Option(help="In dB-Hz at the zenith; 9 dB less at the horizon.")] = 47.0,
    route: Annotated[RouteName, typer.Option(help="Every route lies under open sky.")] = RouteName.CIRCLE,
    speed: Annotated[float, typer.Option(help="In m/s, on the circle or the lemniscate.")] = 10,
    clock_ppm: Annotated[float, typer.Option(help="The oscillator's offset.")] = 0.5,
    clock_drift: Annotated[float, typer.Option(help="Its change, in ppm a second.")] = 0.0002,
    fade: Annotated[list[str] | None, typer.Option(help="FROM,UNTIL,DB in seconds; repeatable.")] = None,
    tunnel: Annotated[list[str] | None, typer.Option(help="FROM,UNTIL in seconds; repeatable.")] = None,
    gap: Annotated[list[str] | None, typer.Option(help="FROM,UNTIL of samples that are lost; repeatable.")] = None,
    echo: Annotated[list[str] | None, typer.Option(help="SATELLITE,METRES,AMPLITUDE,HZ, as in G05,60,0.5,1.")] = None,
    no_troposphere: NoTroposphereOption = False,
    near: Annotated[str | None, typer.Option("--near", help="LAT,LON,H of the origin [default: Munich].")] = None,
    time: Annotated[str | None, typer.Option("--time", help="UTC of the first sample [default: in 2024].")] = None,
    seed: SeedOption = 0,
) -> None:
    """Raw samples of GPS L1 C/A with the navigation message, and the true track."""
    from coopnav.gnss.signals import satellite_name
    from coopnav.gnss.time import format_utc
    from coopnav.simulator.files import NAVIGATION_FILE
    from coopnav.simulator.radio import Radio
    from coopnav.simulator.sample_files import write_sample_simulation
    from coopnav.simulator.samples import Fade, Oscillator, SampleScenario, satellites_in_view

    for option, value, limit in (
        ("--cn0", cn0, 90),
        ("--clock-ppm", clock_ppm, 200),
        ("--clock-drift", clock_drift, 1),
    ):
        if not abs(value) <= limit:
            raise CoopnavError(f"{option} {value:g}: give at most {limit} either way.")
    if seed < 0:
        raise CoopnavError(f"--seed {seed}: give 0 or more.")
    if_hz = (rate / 4 if sample_format.startswith("r") else 0.0) if if_hz is None else if_hz
    fades = [_span("--fade", text, "FROM,UNTIL,DB") for text in fade or ()]
    fades += [(*_span("--tunnel", text, "FROM,UNTIL"), math.inf) for text in tunnel or ()]
    scenario = SampleScenario(
        seconds=seconds,
        route=make_route(route, speed, seed),
        radio=Radio(sample_format, rate, if_hz, bandwidth),
        oscillator=Oscillator(clock_ppm, clock_drift),
        cn0_dbhz=cn0,
        fades=[Fade(from_s, until_s, loss_db) for from_s, until_s, loss_db in fades],
        echoes=[_echo(text) for text in echo or ()],
        gaps_s=[(span[0], span[1]) for span in (_span("--gap", text, "FROM,UNTIL") for text in gap or ())],
        troposphere=not no_troposphere,
        seed=seed,
    )
    scenario = replace(scenario, origin=parse_place(near, "--near")) if near else scenario
    scenario = replace(scenario, start_ns=parse_time(time, "--time")) if time else scenario
    path, origin = write_sample_simulation(scenario, output), scenario.origin
    in_view = satellites_in_view(scenario)
    if hidden := sorted({each.satellite for each in scenario.echoes} - {*in_view}):
        absent, present = (", ".join(map(satellite_name, each)) for each in (hidden, in_view))
        say(f"warning: --echo {absent}: a satellite that is not in the sky has no echo. At the start it has {present}.")
    words = ["coopnav", "receive", str(path), "--format", sample_format, "--rate", f"{rate:.10g}", f"--if={if_hz:.10g}"]
    words += ["--nav", str(output / NAVIGATION_FILE), "--time", format_utc(scenario.start_ns)]
    words += [
        f"--near={origin.lat_deg:g},{origin.lon_deg:g},{origin.height_m:g}",
        *["--no-troposphere"] * no_troposphere,
    ]
    say(f"simulation written to {output}. Try: {shlex.join(words)} -o fixes.csv")


def _span(option: str, text: str, form: str) -> tuple[float, ...]:
    try:
        values = tuple(map(float, text.split(",")))
    except ValueError:
        values = ()
    if len(values) != form.count(",") + 1 or not all(0 <= value < 1e9 for value in values) or values[0] >= values[1]:
        raise CoopnavError(f"{option} {text}: give {form}, with the times in seconds from the start.")
    return values


def _echo(text: str) -> "Echo":
    from coopnav.gnss.signals import parse_satellite
    from coopnav.simulator.samples import Echo

    name, *numbers = text.split(",")
    try:
        delay_m, amplitude, doppler_hz = map(float, numbers)
        if 0 <= delay_m <= _LONGEST_ECHO_M and 0 < amplitude <= 10 and abs(doppler_hz) <= 1e4:
            return Echo(parse_satellite(name), delay_m, amplitude, doppler_hz=doppler_hz)
    except ValueError:
        pass
    raise CoopnavError(f"--echo {text}: give SATELLITE,METRES,AMPLITUDE,HZ, such as G05,60,0.5,1.")
