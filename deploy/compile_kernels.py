"""Fills numba's cache while the image is built, by using every part of the product on simulated input."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from coopnav.fusion.engine import Engine
from coopnav.fusion.options import FILTERS, Options
from coopnav.servers.fusion import warmup as fusion
from coopnav.servers.receiver import warmup as receiver
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, Vehicle, simulate_fleet
from coopnav.simulator.routes import Parked

START = "--time 2024-05-01T12:00:00Z --near 48.1,11.6,500"
SAMPLES = "samples/samples.sigmf-data --format ci8 --rate 2.6e6"
ROAD = {"type": "LineString", "coordinates": [[11.59, 48.1], [11.61, 48.1]]}
COMMANDS = (
    "simulate fleet -o . --vehicles 3 --seconds 30",
    "solve car-1.obs broadcast.nav --smooth -o fixes.nmea",
    "solve car-1.obs broadcast.nav --peer car-2.obs --peer car-3.obs -o fixes.csv",
    "inspect fixes.nmea",
    "label car-1.obs broadcast.nav --truth car-1.truth.csv -o labels.csv",
    "report fixes.csv --truth car-1.truth.csv -o report.html",
    f"simulate samples -o samples --seconds 0.3 {START}",
    f"acquire {SAMPLES}",
    f"snapshot {SAMPLES} --nav samples/broadcast.nav {START} --every 0.1",
    f"posterior {SAMPLES} --nav samples/broadcast.nav {START} --at 0.2 -o posterior.html",
    f"receive {SAMPLES} --nav samples/broadcast.nav {START} --drivable road.geojson",
    "demo --seconds 10 --port 0",
)


def run(command: str, folder: Path) -> None:
    done = subprocess.run([sys.executable, "-m", "coopnav", *command.split()], cwd=folder, capture_output=True)
    if done.returncode:
        sys.exit(f"coopnav {command}\n{done.stderr.decode()}")


def lead_particles_astray() -> None:
    """The divergence guard looks closely only at a cloud that is far off, as after this jump."""
    vehicles = [Vehicle("before", Parked(0.0, 0.0, 1.5)), Vehicle("after", Parked(500.0, 0.0, 1.5))]
    engine = Engine(Options(filter="pf"))
    for second, steps in enumerate(simulate_fleet(Scenario(city=OPEN_SKY), vehicles, 6)):
        for record in steps[second >= 3].records:
            engine.push(record)


if __name__ == "__main__":
    for name in FILTERS:
        fusion.warm(Options(filter=name))
    lead_particles_astray()
    receiver.warm()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "road.geojson").write_text(json.dumps(ROAD))
        for command in COMMANDS:
            run(command, Path(folder))
