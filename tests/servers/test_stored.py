"""What users have stored must keep opening. The bytes here are as version 0.1 wrote them: never edit them."""

import re
import zlib
from collections import defaultdict

from coopnav.fusion.engine import Engine
from coopnav.fusion.options import FILTERS, Options
from coopnav.runtime.access import Access, Grant, Scope
from coopnav.runtime.fleet import Fleet
from coopnav.runtime.snapshots import snapshot_to_wire
from coopnav.servers.fusion.vehicle import CHECKPOINT_VERSION
from coopnav.simulator.fleet import Scenario, city_vehicles, simulate_drive
from coopnav.simulator.uwb import TagModel, simulate_with_uwb, street_anchors
from coopnav.snapshot import nest
from tests.support.fleet import append, fix_at, take_over, work_off

FIRST = "088080b9e7b2a4aaf113 110000000000804640 190000000000001c40 210000000000000840 590000000000002340"
SECOND = "088094a4c4b6a4aaf113 110000000000c04640 190000000000001c40 210000000000000840"
THIRD = "0880a88fa1baa4aaf113 110000000000004740 190000000000001c40 210000000000000840"
STATUS = b"z\x08measured"
TOKEN = (
    '{"id": "a58145a3e272", "scope": "vehicle", "vehicle": "van-1", "label": "old", '
    '"created": "2026-12-20T01:35:52Z", "revoked": false}'
)
LEDGER = {"paid_until_s": 1.7e9, "waiting": 1, "fixes": 2, "from": 1432893600000000000}
LEDGER |= dict.fromkeys(("to", "fix"), 1432893602000000000)

LAYOUTS = {  # for each CHECKPOINT_VERSION, a checksum of each part of the engine's snapshot
    1: "aiding:d6a5 anchors:f3c6 cadence:ef60 cooperation:a8a8 estimator:247f "
    "last_epoch_ns:49eb navigation:8c61 sky:37cb vetting:828c",
    2: "aiding:f60a anchors:f3c6 cadence:ef60 cooperation:8838 estimator:247f "
    "last_epoch_ns:49eb navigation:8c61 sky:37cb vetting:6590",
}
GROWING = re.compile(
    r"belief\.|\.(name|path|delays|lineage|correction|faulty|stations|ranged|used|times_s|taken|conflicts|swap|fault)$"
)
"""Plain arrays whose length depends on the data, as that of every table does."""


async def write_version_1(store):
    client, partition = await store.client(), "coopnav:{p11}:"
    first, second, third = (bytes.fromhex(fix) + STATUS for fix in (FIRST, SECOND, THIRD))
    digest = "a58145a3e272f8be93f29f8c22e845e65afd9201f80f91b63c911d59a9568ba2"
    await client.hset("coopnav:{fleet}:tokens", digest, TOKEN)
    await client.set(partition + "position", "1700000000000-0")
    await client.xadd(partition + "inbox", {"v": "van-1", "d": b"\n\x02\x18\x01\x121R/" + third}, "1700000000001-0")
    await client.hset(partition + "latest", "van-1", b"\n\x05van-1\x12/" + second + b"\x18\x94\x92\xdd\x88\xa94")
    await client.hset(partition + "ledger:van-1", mapping=LEDGER)
    await client.zadd(partition + "names", {"van-1": 0})
    for fix in (first, second):
        await client.xadd(partition + "track:van-1", {"f": fix})


def test_tokens_tracks_and_waiting_records_of_the_first_layout_still_open(with_store):
    async def scenario(store):
        await write_version_1(store)
        fleet = Fleet(store)
        grant = await Access(store).identify("Bearer cnv_8V_CDkeHS4jvaknC6jdBlPeZ_xYPjoL9BDOqGwpS91Q")
        assert grant == Grant(Scope.VEHICLE, "van-1")
        assert (await fleet.latest(await fleet.names("", 9)))[0].fix.lat_deg == 45.5
        assert (await append(store, "van-1", [fix_at(2)])).repeated == 1
        await work_off(store, await take_over(store, "van-1"))
        track = [fix async for page in fleet.track("van-1") for fix in page]
        assert ([fix.lat_deg for fix in track], track[0].hpl_m) == ([45.0, 45.5, 46.0], 9.5)

    with_store(scenario)


def snapshots():
    """Of each filter with UWB and a neighbour, and of a vehicle that has only positions and UWB."""
    car, other = city_vehicles(2)
    engines, loose, neighbour = [Engine(Options(filter=name), name="a") for name in FILTERS], Engine(), Engine(name="b")
    steps = simulate_with_uwb(Scenario(), car, street_anchors(), TagModel(), 4)
    for step, neighbours_step in zip(steps, simulate_drive(Scenario(), other, 4), strict=True):
        for record in neighbours_step.records:
            neighbour.push(record)
        for record in (neighbour.offer(), *step.records):
            for engine in engines:
                engine.push(record)
        for record in step.records:
            loose.push(step.truth.sample if record is step.epoch else record)
    return [engine.snapshot() | nest(navigation=engine.navigation.snapshot()) for engine in (*engines, loose)]


def test_a_change_in_the_layout_of_a_snapshot_comes_with_a_new_checkpoint_version():
    parts = defaultdict(set)
    for array in (array for snapshot in snapshots() for array in snapshot_to_wire(snapshot).arrays):
        grows = array.dtype.startswith("{") or GROWING.search(array.name)
        parts[array.name.partition(".")[0]].add(f"{array.name} {array.dtype} {list(array.shape)[bool(grows) :]}")
    layout = " ".join(f"{name}:{zlib.crc32(str(sorted(parts[name])).encode()) % 65536:04x}" for name in sorted(parts))
    assert layout == LAYOUTS.get(CHECKPOINT_VERSION), (
        "The names, types or sizes in a snapshot have changed, so stored checkpoints would be misread. Raise "
        f"CHECKPOINT_VERSION in servers/fusion/vehicle.py, and add this to LAYOUTS under the new version:\n{layout}\n"
        "If only an array's length follows the data, add its name to GROWING instead, and renew the present entry."
    )
