"""A load generator: simulated vehicles, each on its own gRPC connection, and a listener on /v1/stream.

The epochs are simulated beforehand. A latency runs from the instant at which an epoch was due to be sent to the
instant at which its fix has been read from the API, so a late generator counts against the system.
"""

import asyncio
import gc
import re
import time
from dataclasses import dataclass, field
from itertools import islice
from urllib.parse import urlsplit

import grpc

from coopnav.gnss.time import SECOND_NS, WEEK_NS
from coopnav.runtime.channel import OPTIONS
from coopnav.runtime.profiles import make_profile
from coopnav.runtime.v1 import fusion_pb2 as pb
from coopnav.runtime.wire import record_to_wire
from coopnav.servers.agent.uplink import RECEIPT_DELAY_MS, RECORDS_PER_UPLOAD
from coopnav.simulator.fleet import Scenario, city_vehicles, simulate_drive, simulate_fleet

LEAD_IN_S = 3.0  # not measured: the filters start
_DRAIN_S = 3.0
_EVENT = re.compile(rb'data: \{"id":"car-(\d+)","gps_week":\d+,"gps_tow_s":([\d.]+)([^\n]*)')


@dataclass(frozen=True)
class Load:
    vehicles: int
    rate_hz: float
    seconds: float
    cooperating: bool = False
    together: bool = False  # every vehicle sends at the same instant, and not at its own phase
    backlog: int = 0  # epochs of one more vehicle, which sends them as fast as they are accepted


@dataclass
class Observed:
    signals: float = 0.0  # an epoch, on average
    latencies: list[tuple[float, float]] = field(default_factory=list)  # when it was due, and how long it took
    baselines: int = 0
    caught_up: int = 0  # of the backlog, in the measured time


class Generator:
    def __init__(self, load: Load) -> None:
        self.load, self.observed = load, Observed()
        self._scenario = Scenario(rate_hz=load.rate_hz)
        self._uploads: list[list[bytes]] = [[] for _ in range(load.vehicles)]
        self._start_s = 0.0
        signals = 0
        for steps in simulate_fleet(self._scenario, city_vehicles(load.vehicles), LEAD_IN_S + load.seconds):
            for uploads, step in zip(self._uploads, steps, strict=True):
                uploads.append(pb.Upload(records=map(record_to_wire, step.records)).SerializeToString())
                signals += len(step.epoch.signals)
        self.observed.signals = signals / sum(map(len, self._uploads))
        steps = simulate_drive(self._scenario, city_vehicles(1)[0], load.backlog / load.rate_hz)
        records = (record_to_wire(record) for step in steps for record in step.records)
        batches = iter(lambda: list(islice(records, RECORDS_PER_UPLOAD)), [])
        self._backlog = [pb.Upload(records=batch).SerializeToString() for batch in batches]

    async def run(self, api: str, server: str, at_marks) -> None:
        """`at_marks` is called when the measured time begins, at its middle and at its end."""
        options = [("grpc.use_local_subchannel_pool", 1), *OPTIONS]
        channels = [grpc.aio.insecure_channel(server, options) for _ in self._uploads]
        calls = await asyncio.gather(*(self._greet(channel, index) for index, channel in enumerate(channels)))
        listening = asyncio.create_task(self._listen(api))
        gc.freeze()
        self._start_s = time.monotonic() + 0.5
        tasks = [asyncio.create_task(self._send(call, index)) for index, call in enumerate(calls)]
        tasks += [asyncio.create_task(_read_receipts(call)) for call in calls]
        if self._backlog:
            tasks.append(asyncio.create_task(self._catch_up(channels[0])))
        for share in (0, 0.5, 1):
            await asyncio.sleep(self._start_s + LEAD_IN_S + share * self.load.seconds - time.monotonic())
            at_marks()
        await asyncio.sleep(_DRAIN_S)
        for task in (listening, *tasks):
            if not task.cancel():
                task.result()
        for channel in channels:
            await channel.close()

    async def _greet(self, channel, index: int):
        """The ephemerides and the first epoch go ahead, and are fused before the clock starts."""
        ingest = channel.stream_stream("/coopnav.v1.Fusion/Ingest")
        profile = make_profile(alone=not self.load.cooperating)
        hello = pb.Hello(vehicle=f"car-{index + 1}", profile=profile, receipt_delay_ms=RECEIPT_DELAY_MS)
        greeting = pb.Upload(hello=hello).SerializeToString()
        async for _ in ingest(iter([greeting, self._uploads[index][0]])):
            pass
        call = ingest()
        await call.write(greeting)
        await call.read()
        return call

    async def _catch_up(self, channel) -> None:
        call = channel.stream_stream("/coopnav.v1.Fusion/Ingest")()
        await call.write(pb.Upload(hello={"vehicle": "late", "profile": {"alone": True}}).SerializeToString())
        rate = pb.IngestReply.FromString(await call.read()).welcome.max_records_per_s
        await asyncio.sleep(self._start_s + LEAD_IN_S - time.monotonic())
        for upload in self._backlog:
            if time.monotonic() > self._start_s + LEAD_IN_S + self.load.seconds:
                return
            await asyncio.gather(call.write(upload), call.read(), asyncio.sleep(RECORDS_PER_UPLOAD / rate))
            self.observed.caught_up += RECORDS_PER_UPLOAD

    def _due_s(self, index: int, tick: int) -> float:
        phase = 0 if self.load.together else index / self.load.vehicles
        return self._start_s + (tick + phase) / self.load.rate_hz

    async def _send(self, call, index: int) -> None:
        for tick, upload in enumerate(self._uploads[index][1:], 1):
            await asyncio.sleep(self._due_s(index, tick) - time.monotonic())
            await call.write(upload)

    async def _listen(self, api: str) -> None:
        address = urlsplit(api)
        reader, writer = await asyncio.open_connection(address.hostname, address.port)
        writer.write(f"GET /v1/stream HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode())
        first_tow_s, rest = self._scenario.start_ns % WEEK_NS / SECOND_NS, b""
        try:
            while data := await reader.read(1 << 16):
                now_s = time.monotonic()
                events, _, rest = (rest + data).rpartition(b"\n\n")
                for number, tow_s, others in _EVENT.findall(events):
                    due_s = self._due_s(int(number) - 1, round((float(tow_s) - first_tow_s) * self.load.rate_hz))
                    if (measured_s := round(due_s - self._start_s - LEAD_IN_S, 6)) >= 0:
                        self.observed.latencies.append((measured_s, now_s - due_s))
                        self.observed.baselines += others.count(b'"peer"')
        finally:
            writer.close()


async def _read_receipts(call) -> None:
    while await call.read() is not grpc.aio.EOF:
        pass
