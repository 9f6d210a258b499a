"""Records for the services' tests, and fusion without a server around it."""

from dataclasses import replace

import numpy as np

from coopnav.fusion.engine import Engine
from coopnav.gnss.ephemeris import GlonassEphemeris
from coopnav.gnss.fix import Fix
from coopnav.gnss.peers import PeerEpoch, PeerRange, PeerState
from coopnav.gnss.positions import Place, PositionSample, SurveyedPosition
from coopnav.gnss.time import SECOND_NS, from_week
from coopnav.gnss.uwb import UWB_RANGE, Anchor, UwbRanges
from coopnav.runtime.inbox import Inbox
from coopnav.runtime.partition import Lease
from coopnav.runtime.profiles import make_profile
from coopnav.runtime.wire import record_to_wire
from coopnav.servers.fusion.shard import Shard
from coopnav.simulator.fleet import Scenario, city_vehicles, simulate_drive

START_NS = Scenario().start_ns  # 2025-06-02T09:59:42Z
PLACE = Place(45.0625, 7.6622, 290.0)


def drive(seconds, seed=0, **scenario):
    """A simulated car's ephemerides and epochs."""
    steps = simulate_drive(Scenario(seed=seed, **scenario), city_vehicles(1, seed)[0], seconds)
    return [record for step in steps for record in step.records]


def solved(records, options=None):
    """The fixes of an engine that nothing disturbs."""
    engine = Engine(options)
    return [fix for record in records for fix in engine.push(record)]


def solved_each(logs):
    """`solved` for the records and options under each name."""
    return {name: solved(*log) for name, log in logs.items()}


def as_served(fixes):
    return [(fix.time_ns, fix.lat_deg, fix.lon_deg, fix.height_m) for fix in fixes]


def served(client, vehicle):
    """A vehicle's track, to compare exactly with `as_served`."""
    return [
        (from_week(fix["gps_week"], fix["gps_tow_s"]), fix["lat_deg"], fix["lon_deg"], fix["height_m"])
        for fix in client.track(vehicle)
    ]


def fix_at(second, **fields):
    return replace(Fix(time_ns=START_NS + round(second * SECOND_NS), lat_deg=45.0, lon_deg=7.0, height_m=3.0), **fields)


def ranges_at(second, range_m=10.0):
    return UwbRanges(np.array([(START_NS + round(second * SECOND_NS), range_m, "é".encode())], UWB_RANGE))


def every_kind():
    """A log with every kind of record, which ends with an epoch."""
    *navigation, first = drive(1)
    last = replace(first, time_ns=START_NS + SECOND_NS)
    motion = {"position_m": (2.5e7, 1.0, 2.0), "velocity_mps": (0.0, 3e3, 1.0), "acceleration_mps2": (0.0, 1e-6, 0.0)}
    glonass = GlonassEphemeris(satellite=65, toe_ns=START_NS, clock_bias_s=1e-4, clock_drift=0, channel=-7, **motion)
    peer = PeerEpoch("other", first, PeerState(START_NS, PLACE, 0.0), (PeerRange(START_NS, 7, 12.5),), 0)
    return [
        *(*navigation[:6], glonass, Anchor("é", PLACE), SurveyedPosition(PLACE), first, peer),
        *(ranges_at(0.5), ranges_at(0.2), PositionSample(START_NS, PLACE, 0.0), fix_at(0), last),
    ]


async def append(store, vehicle, records, options=None, **profile):
    messages = [record_to_wire(record) for record in records]
    return await Inbox(store).append(vehicle, make_profile(options, **profile), messages)


async def take_over(store, vehicle):
    """The vehicle's partition, as a replica gets it after the last holder's lease has run out."""
    keys = store.partition(vehicle)
    await store.call("DEL", keys.lease)
    return Shard(store, await Lease.acquire(store, keys))


async def work_off(store, shard):
    inbox = shard.lease.keys.inbox
    while found := await store.read({inbox: shard.cursor}, 64, 0):
        await shard.apply(found[inbox])
        await shard.commit()


async def fuse(store, vehicle, records, options=None, **profile):
    """Store and fuse some records, and leave the partition as a replica that stops does."""
    shard = await take_over(store, vehicle)
    for start in range(0, len(records), 100):
        await append(store, vehicle, records[start : start + 100], options, **profile)
        await work_off(store, shard)
    await shard.save_all()
    await shard.lease.release()
