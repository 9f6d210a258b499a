"""Data as version 0.1 wrote them. These bytes must never be edited: they stand for what users have stored."""

from coopnav.runtime.access import Access, Grant, Scope
from coopnav.runtime.fleet import Fleet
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
