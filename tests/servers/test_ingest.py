"""The gRPC service as a client written from the proto files meets it, and the agent's link to it."""

import json
import queue
import time

import grpc
import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.gnss.time import DAY_NS, from_unix_ns
from coopnav.runtime.channel import Endpoint
from coopnav.runtime.children import stop
from coopnav.runtime.v1 import fusion_pb2 as pb
from coopnav.runtime.v1 import fusion_pb2_grpc, records_pb2
from coopnav.runtime.wire import record_to_wire
from coopnav.servers.agent.spool import Spool
from coopnav.servers.agent.uplink import Uplink
from tests.support.command import coopnav, refusal
from tests.support.fleet import as_served, drive, every_kind, fix_at, ranges_at, served, solved
from tests.support.stack import START_S, api_only, environment, eventually, free_port, service


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("ingest"), free_port()
    with api_only(folder) as client, open(folder / "log", "w") as log:
        client.server, client.log = f"127.0.0.1:{port}", folder / "log"
        client.fusion = service("fusion", "--grpc-port", port, redis_url=client.redis_url, max_records_per_s=500)
        client.fusion.options["stderr"] = log
        with client.fusion:
            eventually(lambda: "fusion" in client.get("/readyz")["services"], START_S)
            yield client


def converse(system, *uploads):
    with Endpoint(system.server).channel() as channel:
        return list(fusion_pb2_grpc.FusionStub(channel).Ingest(iter(uploads), timeout=60))


def hello(vehicle, **fields):
    return pb.Upload(hello=pb.Hello(vehicle=vehicle, **fields))


def upload(*records):
    return pb.Upload(records=[record_to_wire(record) for record in records])


def test_an_invalid_record_is_refused_and_the_others_are_kept(system):
    mixed = upload(fix_at(0), fix_at(0, time_ns=from_unix_ns(time.time_ns()) + 2 * DAY_NS), fix_at(1))
    mixed.records.insert(1, records_pb2.Record(epoch={"satellite": [5] * 513}))
    _, answer, end = converse(system, hello("mixed"), mixed)
    assert (answer.receipt.uploads, answer.receipt.accepted, end.summary.fixes) == (1, 2, 2)
    assert "the limit is 512" in answer.receipt.refused[0] and "ahead of the server" in answer.receipt.refused[1]
    eventually(lambda: system.metric("coopnav_drops_total", reason="invalid record") == 2)


@pytest.mark.parametrize(
    ("uploads", "code", "words"),
    [
        ([upload(fix_at(0))], "INVALID_ARGUMENT", "must carry a Hello"),
        ([hello("a"), hello("b")], "INVALID_ARGUMENT", "only the first"),
        ([hello("{p0}")], "INVALID_ARGUMENT", "cannot name a vehicle"),
        ([hello("a", profile={"options": {"filter": "x"}})], "INVALID_ARGUMENT", "no filter 'x'"),
        ([hello("a"), upload(*[fix_at(0)] * 101)], "RESOURCE_EXHAUSTED", "the limit is 100"),
        ([hello("a" * 2**20)], "RESOURCE_EXHAUSTED", "larger than max"),
        ([hello("fast"), *[upload(*[fix_at(0)] * 100)] * 200], "RESOURCE_EXHAUSTED", "more than 500 records a second"),
    ],
)
def test_a_call_that_breaks_a_rule_ends_with_the_reason(system, uploads, code, words):
    with pytest.raises(grpc.RpcError) as failure:
        converse(system, *uploads)
    assert failure.value.code().name == code and words in failure.value.details()


def test_a_delayed_receipt_covers_several_uploads_and_comes_by_itself(system):
    uploads = queue.SimpleQueue()
    for message in (hello("thrifty", receipt_delay_ms=1000), *(upload(fix_at(second)) for second in range(3))):
        uploads.put(message)
    with Endpoint(system.server).channel() as channel:
        replies = fusion_pb2_grpc.FusionStub(channel).Ingest(iter(uploads.get, None), timeout=60)
        assert next(replies).HasField("welcome") and next(replies).receipt.uploads == 3
        uploads.put(None)


def test_a_log_of_every_kind_sent_twice_adds_nothing_and_a_longer_one_only_its_end(system):
    log = every_kind()
    assert system.send("twice", log).accepted == len(log)
    assert system.send("twice", log).accepted == 0
    fixes = len(system.track("twice"))
    system.send("twice", [*log, fix_at(9)])
    assert len(system.track("twice")) == fixes + 1


def test_a_log_that_overlaps_the_last_brings_its_ephemerides(system):
    log = drive(6)
    system.send("overlap", log[-6:-3])
    system.send("overlap", log)
    assert len(system.track("overlap")) == 3


@pytest.mark.parametrize("record_at", [fix_at, ranges_at])
def test_an_older_log_is_an_error(system, record_at):
    system.send(record_at.__name__, [record_at(5000)])
    with pytest.raises(CoopnavError, match="2 records were not added, as they are older"):
        system.send(record_at.__name__, [record_at(0), record_at(1)])


def live_link(address, spool, diagnostics=None):
    return Uplink(
        Endpoint(address), "spooler", pb.Profile(alone=True), diagnostics or Diagnostics(), spool=spool, live=True
    )


def test_what_was_spooled_while_the_link_was_down_is_sent_by_the_next_agent(system, tmp_path):
    log = drive(200)
    with live_link(f"127.0.0.1:{free_port()}", Spool(tmp_path / "spool")) as uplink:
        for record in log[:-10]:
            uplink.send(record)
    with live_link(system.server, Spool(tmp_path / "spool")) as uplink:
        for record in log[-10:]:
            uplink.send(record)
        uplink.finish()
    assert served(system, "spooler") == as_served(solved(log))
    assert not (tmp_path / "spool").exists()


def test_a_full_spool_of_a_live_source_sheds_and_says_so():
    spool, diagnostics = Spool(max_bytes=10_000), Diagnostics()
    with live_link(f"127.0.0.1:{free_port()}", spool, diagnostics) as uplink:
        for second in range(1000):
            uplink.send(fix_at(second))
        assert spool.bytes < 10_100 and diagnostics.skipped["spool full"] == 1000 - spool.count


def test_metrics_tell_of_fixes_latency_and_lag(system):
    system.send("counted", drive(3))
    eventually(lambda: system.metric("coopnav_fixes_total") == system.metric("coopnav_fix_latency_seconds_count") >= 3)
    assert system.metric("coopnav_partitions_held", service="fusion") == 16
    assert system.metric("coopnav_lag_seconds") == 0


def test_check_tells_whether_a_service_is_ready(system):
    variables = environment(redis_url=system.redis_url)
    coopnav("serve", "fusion", "--check", env=variables)
    assert "ingest is not ready" in refusal("serve", "ingest", "--check", env=variables)
    assert "set COOPNAV_REDIS_URL" in refusal("serve", "ingest", env=environment())


def test_sigterm_leaves_checkpoints_free_leases_and_a_log_of_json(system):
    system.send("last", drive(3))
    stop([system.fusion.popen])
    assert system.fusion.popen.returncode == 0
    assert system.with_store(lambda store: store.call("KEYS", "*:lease")) == []
    assert system.metric("coopnav_inbox_entries") == 0
    lines = [json.loads(line) for line in system.log.read_text().splitlines() if line.startswith("{")]
    assert lines[-1].items() >= {"service": "fusion", "level": "info", "message": "stopped"}.items()
