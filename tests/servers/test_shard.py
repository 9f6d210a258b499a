"""Exactly one fix an epoch, and the same fix, whatever happens to the partition's holder."""

import asyncio
import math
import time
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from coopnav.fusion.engine import Engine
from coopnav.fusion.options import FILTERS, Options
from coopnav.gnss.epoch import Epoch
from coopnav.runtime.fleet import Fleet
from coopnav.runtime.inbox import Inbox
from coopnav.runtime.partition import Lease, LeaseLost
from coopnav.runtime.v1.stored_pb2 import Checkpoint
from coopnav.runtime.wire import record_to_wire
from coopnav.servers.fusion import shard as shards
from tests.support.fleet import append, drive, fix_at, fuse, ranges_at, solved, take_over, work_off


@pytest.fixture(scope="module")
def log():
    return drive(24)


def thirds(log):
    return log[:-16], log[-16:-8], log[-8:]


def summary(fixes):
    return [(fix.time_ns, fix.lat_deg, fix.lon_deg, fix.height_m, fix.sigma_east_m) for fix in fixes]


async def track(store, vehicle):
    return summary([fix async for page in Fleet(store).track(vehicle) for fix in page])


async def alter_checkpoint(store, vehicle, **fields):
    key = store.partition(vehicle).of(vehicle).state
    checkpoint = Checkpoint.FromString(await store.call("HGET", key, "checkpoint"))
    checkpoint.MergeFrom(Checkpoint(**fields))
    await store.call("HSET", key, "checkpoint", checkpoint.SerializeToString())


@pytest.mark.parametrize("name", FILTERS)
def test_a_takeover_goes_on_bit_for_bit_from_a_checkpoint_and_the_entries_after_it(with_store, log, name):
    options = Options(filter=name, seed=3)
    expected, (saved, unsaved, rest) = summary(solved(log, options)), thirds(log)

    async def scenario(store):
        await fuse(store, "a", saved, options)
        await append(store, "a", unsaved, options)
        await work_off(store, await take_over(store, "a"))  # and this holder dies
        await fuse(store, "a", rest, options)
        assert await track(store, "a") == expected and len(expected) == 24
        assert (await Fleet(store).progress("a")).waiting == 0
        assert await store.call("XLEN", store.partition("a").inbox) == 0

    with_store(scenario, lease_s=300)


def test_a_holder_that_lost_its_lease_commits_nothing(with_store, log):
    async def scenario(store):
        await append(store, "a", log[-100:])
        paused = await take_over(store, "a")
        assert await Lease.acquire(store, paused.lease.keys) is None
        successor = await take_over(store, "a")
        with pytest.raises(LeaseLost):
            await work_off(store, paused)
        assert await track(store, "a") == []
        await work_off(store, successor)
        assert await track(store, "a") == summary(solved(log[-100:]))

    with_store(scenario, lease_s=300)


def test_a_commit_that_is_sent_twice_applies_once(with_store):
    async def scenario(store):
        lease = (await take_over(store, "a")).lease
        write = ("INCR", lease.keys.prefix + "count")
        await lease.commit(b"1-0", [write])
        lease.position = b"0-0"  # as when the answer was lost
        with pytest.raises(LeaseLost):
            await lease.commit(b"1-0", [write])
        assert await store.call("GET", write[1]) == b"1"

    with_store(scenario)


def test_one_vehicles_bad_records_change_nothing_for_another(with_store, log):
    def spoilt(record, value):
        if not isinstance(record, Epoch):
            return replace(record, clock_bias_s=0.01) if hasattr(record, "toe_ns") else record
        signals = record.signals.copy()
        signals["code_m"][::2] = signals["doppler_hz"][1::3] = value
        return Epoch(record.time_ns, signals)

    async def scenario(store):
        for part, value in zip(thirds(log), (1e300, -math.inf, 0.0), strict=True):
            await fuse(store, "bad", [spoilt(record, value) for record in part])
            await store.call("XADD", store.partitions[0].inbox, "*", "v", "bad", "d", b"\xff no protobuf")
            await fuse(store, "good", part)
        assert await track(store, "good") == summary(solved(log))
        assert np.isfinite([fix[1:4] for fix in await track(store, "bad")]).all()

    with_store(scenario, partitions=1, lease_s=300)


def test_an_engine_that_fails_costs_only_that_epoch_and_says_so(with_store, log, monkeypatch):
    push, fatal_ns = Engine.push, log[-5].time_ns

    def fail_once(engine, record):
        return 1 / 0 if isinstance(record, Epoch) and record.time_ns == fatal_ns else push(engine, record)

    async def scenario(store):
        await fuse(store, "a", log)
        assert len(await track(store, "a")) == 23
        assert "ZeroDivisionError" in (await Fleet(store).progress("a")).warnings[-1][1]

    monkeypatch.setattr(Engine, "push", fail_once)
    with_store(scenario, lease_s=300)


def test_a_state_of_another_version_restarts_the_filter_but_keeps_the_ephemerides(with_store, log):
    async def scenario(store):
        await fuse(store, "a", log[:-8])
        await alter_checkpoint(store, "a", version=99)
        await fuse(store, "a", log[-8:])
        assert len(await track(store, "a")) == 24
        assert "started afresh" in (await Fleet(store).progress("a")).warnings[-1][1]

    with_store(scenario, lease_s=300)


def test_a_state_of_the_first_version_goes_on_bit_for_bit_without_its_neighbours(with_store, log):
    async def scenario(store):
        await fuse(store, "a", log[:-8])
        outdated = {"name": "cooperation.hood.weight", "dtype": '"<f8"', "data": bytes(8)}
        await alter_checkpoint(store, "a", version=1, engine={"arrays": [outdated]})
        await fuse(store, "a", log[-8:])
        assert await track(store, "a") == summary(solved(log))
        assert not (await Fleet(store).progress("a")).warnings

    with_store(scenario, lease_s=300)


def test_the_checkpoints_of_vehicles_that_began_together_are_spread_out(with_store, monkeypatch):
    async def scenario(store):
        shard, names, counts = await take_over(store, "a"), [f"car-{at}" for at in range(20)], []
        for name in names:
            await append(store, name, [fix_at(0)])
        await work_off(store, shard)
        due_s = time.monotonic() + shards.CHECKPOINT_AFTER_S
        for quarter in range(10):
            monkeypatch.setattr(shards, "time", Mock(time=time.time, monotonic=lambda at=quarter: due_s + at / 4))
            await shard.commit()
            counts.append(await store.call("EXISTS", *(shard.lease.keys.of(name).state for name in names)))
        assert max(np.diff([0, *counts])) <= 4 and counts[-1] == 20
        assert await store.call("XLEN", shard.lease.keys.inbox) == 0

    with_store(scenario, partitions=1, lease_s=300)


def test_a_new_filter_keeps_the_ephemerides(with_store, log):
    async def scenario(store):
        await fuse(store, "a", log[:-8])
        await fuse(store, "a", log[-8:], Options(filter="wls"))
        found, expected = (await track(store, "a"))[-8:], summary(solved(log, Options(filter="wls")))[-8:]
        assert np.array(found)[:, 1:3] == pytest.approx(np.array(expected)[:, 1:3], abs=1e-5)

    with_store(scenario, lease_s=300)


def test_the_epochs_of_a_vehicle_with_its_own_fixes_are_not_solved(with_store, log):
    async def scenario(store):
        await fuse(store, "a", [*log[:-1], fix_at(23), log[-1]], own_fixes=True)
        assert [fix[:4] for fix in await track(store, "a")] == [(log[-1].time_ns, 45.0, 7.0, 3.0)]

    with_store(scenario)


def test_a_delivery_does_not_bring_a_vehicle_into_being(with_store):
    async def scenario(store):
        await Inbox(store).deliver([(record_to_wire(ranges_at(0)), ["nobody"])])
        await fuse(store, "a", [fix_at(0)])
        assert not [key for key in await store.call("KEYS", "*") if b"nobody" in key]

    with_store(scenario, partitions=1)


def test_a_deleted_vehicle_leaves_nothing_and_may_send_its_log_again(with_store, log):
    async def scenario(store):
        await fuse(store, "gone", log[:-8])
        holder = await take_over(store, "gone")
        await append(store, "gone", log[-8:])
        await work_off(store, holder)
        assert await Fleet(store).forget("gone")
        with pytest.raises(LeaseLost):
            await holder.save_all()
        assert not [key for key in await store.call("KEYS", "*") if b"gone" in key]
        await fuse(store, "gone", log)
        assert await track(store, "gone") == summary(solved(log))

    with_store(scenario, lease_s=300)


def test_a_track_is_kept_by_count(with_store):
    async def scenario(store):
        await fuse(store, "a", [fix_at(second) for second in range(600)])
        kept = await track(store, "a")
        assert 50 <= len(kept) <= 150 and kept[-1][0] == fix_at(599).time_ns

    with_store(scenario, track_max_fixes=50)


def test_a_track_is_kept_by_the_time_since_arrival(with_store):
    async def scenario(store):
        await fuse(store, "a", [fix_at(0)])
        await asyncio.sleep(1.05)
        assert await track(store, "a") == []
        assert not await store.call("EXISTS", store.partition("a").of("a").track)
        assert (await Fleet(store).latest(["a"]))[0].fix.time_ns == fix_at(0).time_ns

    with_store(scenario, track_retention_s=1)


def test_a_vehicle_that_is_silent_for_long_is_forgotten(with_store, monkeypatch):
    async def scenario(store):
        await fuse(store, "a", [fix_at(0)])
        shard, now_s = await take_over(store, "a"), time.time()
        for days, expected in ((6, ["a"]), (8, [])):
            monkeypatch.setattr(shards.time, "time", lambda days=days: now_s + days * 86_400)
            await shard.tidy()
            assert await Fleet(store).names("", 10) == expected

    with_store(scenario)
