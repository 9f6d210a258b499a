import asyncio

import pytest
from redis.crc import key_slot

from coopnav.errors import CoopnavError
from coopnav.gnss.time import SECOND_NS
from coopnav.runtime.inbox import WINDOW_RECORDS, Inbox, LimitReached, TooFast
from coopnav.runtime.keys import PartitionKeys, fleet_key
from coopnav.runtime.profiles import make_profile
from coopnav.runtime.wire import record_to_wire
from tests.support.fleet import START_NS, append, every_kind, fix_at, fuse, ranges_at, take_over, work_off


def counts(receipt):
    return receipt.accepted, receipt.repeated, receipt.outdated


def test_no_kind_of_record_is_added_twice(with_store):
    log = every_kind()

    async def scenario(store):
        assert counts(await append(store, "a", log)) == (len(log), 0, 0)
        assert counts(await append(store, "a", log)) == (0, len(log), 0)
        assert await store.call("XLEN", store.partition("a").inbox) == 1
        assert counts(await append(store, "b", log)) == (len(log), 0, 0)

    with_store(scenario)


def test_ranges_may_come_late_and_share_an_instant(with_store):
    async def scenario(store):
        assert counts(await append(store, "a", [ranges_at(5), ranges_at(4), ranges_at(5, 11.0)])) == (3, 0, 0)
        assert counts(await append(store, "a", [ranges_at(4.5), ranges_at(5)])) == (1, 1, 0)

    with_store(scenario)


def test_repeated_ranges_are_known_beyond_the_digests_that_are_kept(with_store):
    log = [ranges_at(tick / 10) for tick in range(400)]

    async def scenario(store):
        await fuse(store, "a", log)
        for start in range(0, len(log), 100):
            assert counts(await append(store, "a", log[start : start + 100])) == (0, 100, 0)
        assert await store.call("ZCARD", store.partition("a").of("a").recent) == 256

    with_store(scenario)


def test_a_record_from_a_time_never_sent_is_told_from_a_repeat(with_store):
    async def scenario(store):
        await append(store, "a", [fix_at(second) for second in (100, 101, 5000, 5001)])
        assert counts(await append(store, "a", [fix_at(second) for second in (0, 101, 2000, 5000, 5002)])) == (1, 2, 2)
        spans = (await Inbox(store).history("a")).spans
        seconds = [((span.from_ns - START_NS) / SECOND_NS, (span.to_ns - START_NS) / SECOND_NS) for span in spans]
        assert seconds == [(100, 101), (5000, 5002)]

    with_store(scenario)


def test_a_vehicle_with_a_backlog_waits_and_its_neighbour_in_the_partition_does_not(with_store):
    async def scenario(store):
        await append(store, "behind", [fix_at(second) for second in range(WINDOW_RECORDS)])
        more = asyncio.create_task(append(store, "behind", [fix_at(1000)]))
        assert (await append(store, "live", [fix_at(0)])).accepted == 1
        await asyncio.sleep(0.1)
        assert not more.done()
        await work_off(store, await take_over(store, "behind"))
        assert (await more).accepted == 1

    with_store(scenario, partitions=1)


def test_a_full_inbox_makes_vehicles_wait_and_drops_deliveries(with_store):
    async def scenario(store):
        for vehicle in "ab":
            await append(store, vehicle, [fix_at(0)])
        await Inbox(store).deliver([(record_to_wire(ranges_at(0)), ["a"])])
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(append(store, "c", [fix_at(0)]), 0.1)
        assert await store.call("XLEN", store.partitions[0].inbox) == 2

    with_store(scenario, partitions=1, max_backlog_entries=2)


def test_a_vehicle_past_its_rate_is_refused_and_others_are_not(with_store):
    async def scenario(store):
        await append(store, "a", [fix_at(second) for second in range(30)])
        with pytest.raises(TooFast, match="more than 1 records a second"):
            await append(store, "a", [fix_at(30)])
        assert (await append(store, "b", [fix_at(0)])).accepted == 1

    with_store(scenario, max_records_per_s=1)


def test_a_full_fleet_takes_no_new_vehicle(with_store):
    async def scenario(store):
        for vehicle in "ab":
            await append(store, vehicle, [fix_at(0)])
        with pytest.raises(LimitReached, match="limit of 2 vehicles"):
            await append(store, "c", [fix_at(0)])
        assert (await append(store, "a", [fix_at(1)])).accepted == 1

    with_store(scenario, max_vehicles=2)


def test_newcomers_at_the_same_moment_do_not_pass_the_limit(with_store):
    async def scenario(store):
        inbox, records = Inbox(store), [record_to_wire(fix_at(0))]
        appends = (inbox.append(name, make_profile(), records) for name in "abcdef")
        outcomes = await asyncio.gather(*appends, return_exceptions=True)
        assert sum(isinstance(outcome, LimitReached) for outcome in outcomes) == 4

    with_store(scenario, max_vehicles=2)


def test_the_keys_of_a_partition_share_a_cluster_slot():
    keys = PartitionKeys(3)
    own = keys.of("car:1")
    names = (keys.inbox, keys.lease, keys.position, keys.feed, keys.latest, own.ledger, own.state, own.track)
    assert len({key_slot(name.encode()) for name in names}) == 1


def test_data_in_other_partitions_or_of_a_later_version_are_not_touched(with_store):
    with_store(lambda store: store.client(), partitions=4)
    with pytest.raises(CoopnavError, match="set COOPNAV_PARTITIONS=4"):
        with_store(lambda store: store.client(), partitions=8)
    with_store(lambda store: store.call("SET", fleet_key("layout"), "2 4"), partitions=4)
    with pytest.raises(CoopnavError, match="written by a later coopnav"):
        with_store(lambda store: store.client(), partitions=4)
