"""The observables simulator's speed on one core, and its memory over a short and a ten times longer run."""

import resource
import time
from itertools import islice

from measuring import print_table

from coopnav.simulator.fleet import Scenario, city_vehicles, simulate_fleet


def main() -> None:
    rows = []
    for vehicles, epochs in (1, 2000), (1000, 20):
        ticks = simulate_fleet(Scenario(), city_vehicles(vehicles))
        next(ticks)
        for length in epochs, 10 * epochs:
            started = time.process_time()
            steps = sum(map(len, islice(ticks, length)))
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            rows.append([vehicles, length, round(steps / (time.process_time() - started)), round(peak_mb)])
    print_table(["Vehicles", "Epochs", "Vehicle epochs/s", "Peak memory (MB)"], rows)


if __name__ == "__main__":
    main()
