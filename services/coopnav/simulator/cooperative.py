"""A fleet whose vehicles range to each other by UWB and exchange CEMs over a radio channel."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import combinations

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.exchange import codec
from coopnav.exchange.codec import BadFrame
from coopnav.exchange.decoder import StreamDecoder
from coopnav.exchange.encoder import RADIO_SIGNALS, StreamEncoder
from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.fix import Fix
from coopnav.gnss.frames import distance_m
from coopnav.gnss.peers import PeerEpoch, PeerState
from coopnav.gnss.uwb import UWB_RANGE, UwbRanges
from coopnav.kernel import Table, Vector
from coopnav.simulator.channel import Channel, ChannelModel
from coopnav.simulator.city import OPEN_SKY, cast_ray
from coopnav.simulator.fleet import Scenario, Step, Truth, Vehicle, simulate_fleet
from coopnav.simulator.routes import Parked

ROADSIDE_UNIT = Vehicle("rsu", Parked(100, 100, 6), city=OPEN_SKY)
"""At a crossing of the first district, with its GNSS antenna clear of the buildings."""


@dataclass(frozen=True)
class VehicleUwb:
    """Two-way ranging once an epoch between all that see each other. A building between them leaves no range."""

    reach_m: float = 150.0
    noise_m: float = 0.1
    antenna_delay_m: float = 0.07  # of each device, for good
    obstructed: float = 0.05  # the share of ranges that traffic lengthens,
    detour_m: float = 1.0  # and by how much on average
    before_s: float = 0.05  # ranging takes place within this time before the epoch


class FleetRanging:
    def __init__(self, scenario: Scenario, vehicles: Sequence[Vehicle], model: VehicleUwb) -> None:
        self._scenario, self._vehicles, self._model = scenario, vehicles, model
        self._random = np.random.default_rng([scenario.seed, len(vehicles)])
        self._delays_m = self._random.normal(0, model.antenna_delay_m, len(vehicles))

    def measure(self, time_ns: int) -> dict[str, UwbRanges]:
        """The ranges of each vehicle that has any. Both ends learn the result of an exchange."""
        model, random = self._model, self._random
        time_ns -= round(random.uniform(0, model.before_s) * 1e6) * 1000
        time_s = max(time_ns - self._scenario.start_ns, 0) * 1e-9
        places = [vehicle.route.state(time_s)[:3] for vehicle in self._vehicles]
        rows = defaultdict(list)
        for one, other in combinations(range(len(places)), 2):
            range_m = distance_m(places[one], places[other])
            if 0 < range_m < model.reach_m and self._in_sight(places[one], places[other], range_m):
                range_m += self._delays_m[one] + self._delays_m[other] + random.normal(0, model.noise_m)
                range_m += random.exponential(model.detour_m) * (random.random() < model.obstructed)
                for near, far in ((one, other), (other, one)):
                    rows[self._vehicles[near].id].append((time_ns, range_m, self._vehicles[far].id.encode()))
        return {name: UwbRanges(np.array(own, UWB_RANGE)) for name, own in rows.items()}

    def _in_sight(self, start: Vector, end: Vector, range_m: float) -> bool:
        (x, y, z), (east, north, up) = start.tolist(), ((end - start) / range_m).tolist()
        wall_m, wall, _, _ = cast_ray(self._scenario.city.heights_m, x, y, z, east, north, up, True)
        return wall < 0 or wall_m > range_m


@dataclass(frozen=True)
class Radio:
    """A vehicle is heard by the nearest in range, and a roadside unit by all."""

    channel: ChannelModel = field(default_factory=ChannelModel)
    range_m: float = 300.0
    neighbours: int = 8
    signals: int = RADIO_SIGNALS
    station_signals: int = 40  # all that it sees, since each street sees other satellites
    version_1: bool = False


@dataclass(frozen=True, slots=True, eq=False)
class Outcome:
    vehicle: str
    truth: Truth
    alone: PeerState  # the stand-alone estimate that it shared
    fix: Fix


class CooperativeFleet:
    """Each vehicle has its own engine and decoder, and learns of the others from their bytes alone.

    `stations` are surveyed. `tamper` may change what a vehicle is about to send.
    """

    def __init__(
        self,
        scenario: Scenario,
        vehicles: Sequence[Vehicle],
        *,
        stations: Sequence[Vehicle] = (),
        radio: Radio | None = None,
        uwb: VehicleUwb | None = None,
        options: Options | None = None,
        tamper: Callable[[PeerEpoch], PeerEpoch] = lambda offer: offer,
    ) -> None:
        self._scenario, self._members, self._tamper = scenario, [*vehicles, *stations], tamper
        self._radio = radio = radio or Radio()
        self.engines = {one.id: Engine(options, Diagnostics(), name=one.id) for one in vehicles}
        self.sent_bytes: Counter[str] = Counter()
        self._encoders = {one.id: StreamEncoder(one.id, radio.signals, radio.version_1) for one in vehicles}
        self._encoders |= {one.id: StreamEncoder(one.id, radio.station_signals) for one in stations}
        self._decoders = {one.id: StreamDecoder() for one in vehicles}
        self.channel = Channel(radio.channel, scenario.seed)
        self._ranging = FleetRanging(scenario, self._members, uwb) if uwb else None

    def run(self, seconds: float) -> Iterator[Outcome]:
        """A frame is sent once its fix is made, so even without delay it serves the others' next epoch."""
        for steps in simulate_fleet(self._scenario, self._members, seconds):
            time_ns = steps[0].epoch.time_ns
            self._receive(time_ns)
            ranges = self._ranging.measure(time_ns) if self._ranging else {}
            for step in steps:
                if engine := self.engines.get(step.vehicle):
                    records = [*([ranges[step.vehicle]] if step.vehicle in ranges else []), *step.records]
                    fixes = [fix for record in records for fix in engine.push(record)]
                    offer, sky = engine.offer(), engine.sky
                    if fixes and offer and offer.state:
                        yield Outcome(step.vehicle, step.truth, offer.state, fixes[-1])
                else:
                    offer = PeerEpoch(step.vehicle, step.epoch, PeerState.of_station(time_ns, step.truth.place))
                    sky = None
                if offer:
                    self._broadcast(self._tamper(offer), sky, step, steps)

    def _receive(self, time_ns: int) -> None:
        parse = cache(partial(codec.decode, in_range=False))  # the same bytes give every receiver the same
        for receiver, frame in self.channel.arrivals(time_ns):
            engine = self.engines[receiver]
            try:
                engine.push(self._decoders[receiver].take(parse(frame)))
            except BadFrame as bad:
                engine.diagnostics.skip(bad.reason, str(bad))

    def _broadcast(self, offer: PeerEpoch, sky: Table | None, sender: Step, steps: Sequence[Step]) -> None:
        if not (frame := self._encoders[sender.vehicle].encode(offer, sky=sky)):
            return
        self.sent_bytes[sender.vehicle] += len(frame)
        others = (step for step in steps if step is not sender and step.vehicle in self.engines)
        hearers = sorted((distance_m(step.truth.position_m, sender.truth.position_m), step.vehicle) for step in others)
        if sender.vehicle in self.engines:
            hearers = [one for one in hearers[: self._radio.neighbours] if one[0] <= self._radio.range_m]
        for _, receiver in hearers:
            self.channel.send(sender.epoch.time_ns, receiver, frame)
