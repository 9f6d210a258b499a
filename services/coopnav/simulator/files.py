"""A simulation as the files that a real one would leave: RINEX observations and navigation, and the truth."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

from coopnav.errors import CoopnavError
from coopnav.formats.fixes_csv import week_and_second, write_positions
from coopnav.formats.rinex.writer import write_navigation, write_observations
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.positions import PositionSample
from coopnav.gnss.signals import parse_signal, satellite_name, signal_name
from coopnav.gnss.time import DAY_NS, LATEST_NS, SECOND_NS
from coopnav.simulator.constellation import ISSUE_NS, Constellation
from coopnav.simulator.fleet import Scenario, Step, Vehicle, simulate_drive, tick_times_ns
from coopnav.simulator.observables import Path as SignalPath
from coopnav.simulator.sky import SIGNALS

MAX_EPOCHS = 2_000_000  # of all vehicles together: about 5 GB
MAX_SECONDS = 31 * 86_400
NAVIGATION_FILE = "broadcast.nav"
_BIAS_HEADER = "gps_week,gps_tow_s,satellite,signal,path,bias_m,common_m,slipped\n"


def write_simulation(scenario: Scenario, vehicles: Sequence[Vehicle], seconds: float, folder: Path) -> None:
    """`NAVIGATION_FILE`, and for each vehicle ID.obs, ID.truth.csv and ID.biases.csv."""
    if not 0 < seconds <= MAX_SECONDS:
        raise CoopnavError(f"--seconds {seconds:g}: give more than 0 and at most {MAX_SECONDS}, which is 31 days.")
    if (epochs := seconds * scenario.rate_hz * len(vehicles)) > MAX_EPOCHS:
        raise CoopnavError(
            f"{epochs:.0f} epochs are over the limit of {MAX_EPOCHS}. Ask for fewer seconds or vehicles."
        )
    end_ns = scenario.start_ns + round(seconds * SECOND_NS)
    if scenario.start_ns < DAY_NS or end_ns > LATEST_NS - DAY_NS:  # ephemerides reach beyond the drive
        raise CoopnavError("--time: the drive must lie between 1980-01-07 and 2095-01-01. Give another time.")
    constellation = Constellation(scenario.systems, scenario.seed, scenario.common_errors)
    if folder.is_file():
        raise CoopnavError(f"{folder} is a file. Give -o a folder, since a simulation is several files.")
    folder.mkdir(parents=True, exist_ok=True)
    times_ns = [*range(scenario.start_ns, end_ns, ISSUE_NS), end_ns]
    records = dict.fromkeys(record for time_ns in times_ns for record in constellation.broadcast(time_ns))
    write_navigation(records, folder / NAVIGATION_FILE)
    for vehicle in vehicles:
        bands = 1 + vehicle.receiver.dual_frequency
        signals = [(system, parse_signal(name)) for system in scenario.systems for name in SIGNALS[system][:bands]]
        with open(folder / f"{vehicle.id}.biases.csv", "w", encoding="ascii", newline="") as biases:
            steps = simulate_drive(scenario, vehicle, seconds)
            write_observations(_noting_biases(steps, biases), folder / f"{vehicle.id}.obs", signals, vehicle.id)
        write_positions(_true_positions(scenario, vehicle, seconds), folder / f"{vehicle.id}.truth.csv")


def _true_positions(scenario: Scenario, vehicle: Vehicle, seconds: float) -> Iterator[PositionSample]:
    for elapsed_ns in tick_times_ns(scenario, seconds):
        place = scenario.to_place(vehicle.route.state(elapsed_ns / SECOND_NS))
        yield PositionSample(scenario.start_ns + elapsed_ns, place)


def _noting_biases(steps: Iterator[Step], file: TextIO) -> Iterator[Epoch]:
    file.write(_BIAS_HEADER)
    for step in steps:
        time = week_and_second(step.epoch.time_ns)
        for bias_m, common_m, satellite, signal, path, slipped in step.truth.signals.tolist():
            names = f"{satellite_name(satellite)},{signal_name(signal)},{SignalPath(path).name.lower()}"
            file.write(f"{time},{names},{bias_m:.3f},{common_m:.3f},{str(slipped).lower()}\n")
        yield step.epoch
