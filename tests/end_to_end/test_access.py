"""Every route and every RPC that the running services declare, with each kind of token."""

import re
import ssl
import subprocess
import sys

import grpc
import httpx
import pytest
import redis
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.gnss.positions import SurveyedPosition
from coopnav.runtime.access import Access, Scope, Unauthenticated
from coopnav.runtime.channel import Endpoint
from coopnav.runtime.settings import Settings
from coopnav.runtime.store import use_store
from coopnav.runtime.v1 import exchange_pb2, fusion_pb2, fusion_pb2_grpc, receiver_pb2
from coopnav.servers.agent.uplink import Uplink
from tests.support.command import coopnav, refusal
from tests.support.fleet import PLACE, drive, fix_at
from tests.support.outside import program
from tests.support.stack import Client, environment, eventually, free_port, redis_server, service, up

PUBLIC = {"/healthz", "/readyz"}
FOR_ANY_TOKEN = {
    *(("GET", path) for path in ("/v1/anchors", "/v1/anchors/{anchor_id}", "/v1/stations", "/v1/stations/{id}")),
    *(("POST", path) for path in ("/v1/cem/encode", "/v1/cem/decode")),
}
FIRST_MESSAGES = {  # each on behalf of car-1
    "/coopnav.v1.Fusion/Ingest": fusion_pb2.Upload(hello={"vehicle": "car-1"}),
    "/coopnav.v1.Fusion/Watch": fusion_pb2.WatchRequest(vehicle="car-1"),
    "/coopnav.v1.Exchange/Share": exchange_pb2.Outgoing(sender="car-1", near={"lat_deg": 45}),
    "/coopnav.v1.Receiver/Receive": receiver_pb2.SampleUpload(hello={"vehicle": "car-1"}),
}
READING_RPCS = {"/coopnav.v1.Fusion/Watch"}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with up(tmp_path_factory.mktemp("data")) as running:
        running.send("car-1", drive(3))  # no token has been issued yet
        yield running


def token_command(stack, *arguments):
    return coopnav("token", *arguments, "--data-dir", stack.data_dir, env=environment()).stdout.strip()


def issue(stack, scope, vehicle=None):
    return stack.with_store(lambda store: Access(store).issue(scope, vehicle))[1]


@pytest.fixture(scope="module")
def tokens(stack):
    return {
        "none": None,
        "wrong": "cnv_" + "x" * 43,
        "admin": token_command(stack, "create", "--scope", "admin", "--label", "the first"),
        "read": issue(stack, Scope.READ),
        "own": issue(stack, Scope.VEHICLE, "car-1"),
        "other": issue(stack, Scope.VEHICLE, "car-2"),
    }


def status(stack, method, path, token):
    with stack.http.stream(method, path, headers={"Authorization": f"Bearer {token}"} if token else {}) as response:
        return response.status_code


def test_every_route_refuses_no_token_a_wrong_one_and_one_of_the_wrong_scope(stack, tokens):
    paths = stack.get("/openapi.json")["paths"]
    routes = [(method.upper(), path) for path in paths.keys() - PUBLIC for method in paths[path]]
    assert len(routes) >= 25
    found, expected = {}, {}
    for method, path in routes:
        refusals = {"none": 401, "wrong": 401}
        if (method, path) not in FOR_ANY_TOKEN:
            refusals |= {"other": 403} if method == "GET" else {"other": 403, "read": 403}
        url = re.sub(r"{\w+}", "car-1", path) + "?vehicle=car-1&sender=car-1"
        for holder, refused in refusals.items():
            expected[method, path, holder] = refused
            found[method, path, holder] = status(stack, method, url, tokens[holder])
    assert found == expected


def test_each_scope_may_do_what_it_is_for(stack, tokens):
    for path in ("/v1/vehicles/car-1/pvt", "/v1/vehicles/car-1/track", "/v1/stream?vehicle=car-1"):
        assert [status(stack, "GET", path, tokens[holder]) for holder in ("own", "read", "admin")] == [200] * 3
    for path in ("/v1/vehicles", "/v1/stream", "/metrics"):
        assert [status(stack, "GET", path, tokens[holder]) for holder in ("own", "read", "admin")] == [403, 200, 200]
    assert status(stack, "DELETE", "/v1/vehicles/car-1", tokens["own"]) == 403
    assert {status(stack, "GET", path, None) for path in (*PUBLIC, "/docs")} == {200}
    assert Client(stack.api, stack.server, None, tokens["other"]).send("car-2", [fix_at(0)]).accepted == 1


def test_a_vehicle_cannot_make_itself_a_surveyed_station(stack, tokens):
    for second, (holder, refused) in enumerate((("other", 1), ("admin", 0), ("other", 0)), 1):  # listed, it may
        client = Client(stack.api, stack.server, None, tokens[holder])
        assert client.send("car-2", [SurveyedPosition(PLACE), fix_at(second)]).refused == refused


def declared_rpcs(channel):
    database = ProtoReflectionDescriptorDatabase(channel)
    services = [
        DescriptorPool(database).FindServiceByName(name) for name in database.get_services() if "coopnav" in name
    ]
    return [f"/{one.full_name}/{method.name}" for one in services for method in one.methods]


def test_every_rpc_refuses_no_token_a_wrong_one_and_one_of_the_wrong_scope(stack, tokens):
    tried = set()
    for address in stack.grpc.values():
        with Endpoint(address).channel() as channel:
            for rpc in declared_rpcs(channel):
                tried.add(rpc)
                refusals = {"none": "UNAUTHENTICATED", "wrong": "UNAUTHENTICATED", "other": "PERMISSION_DENIED"}
                for holder, code in (refusals | ({} if rpc in READING_RPCS else {"read": "PERMISSION_DENIED"})).items():
                    metadata, first = (
                        Endpoint(address, tokens[holder]).metadata,
                        FIRST_MESSAGES[rpc].SerializeToString(),
                    )
                    call = channel.stream_stream(rpc)(iter([first]), metadata=metadata, timeout=30)
                    assert (rpc, holder, call.code().name) == (rpc, holder, code)
    assert tried == set(FIRST_MESSAGES)


def test_grpc_health_needs_no_token(stack, tokens):
    for address in stack.grpc.values():
        with Endpoint(address).channel() as channel:
            answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
            assert answer.status == health_pb2.HealthCheckResponse.SERVING


def test_revoking_a_token_ends_its_open_streams(stack, tokens):
    secret = issue(stack, Scope.VEHICLE, "car-3")
    client, endpoint = Client(stack.api, stack.server, None, secret), Endpoint(stack.server, secret)
    with client.events(vehicle="car-3") as events, client.uplink("car-3") as uplink, endpoint.channel() as channel:
        watch = fusion_pb2_grpc.FusionStub(channel).Watch(
            fusion_pb2.WatchRequest(vehicle="car-3"), metadata=endpoint.metadata, timeout=60
        )
        watch.initial_metadata()
        uplink.send(fix_at(0))
        assert next(events)["lat_deg"] == next(watch).lat_deg == 45.0
        token_command(stack, "revoke", secret)
        assert list(events) == [] and watch.code() == grpc.StatusCode.UNAUTHENTICATED
        with pytest.raises(CoopnavError, match="revoked"):
            uplink.send(fix_at(1))
            uplink.finish()
    assert re.search(r"revoked +vehicle car-3", token_command(stack, "list"))


def test_only_hashes_are_stored(stack, tokens):
    with redis.Redis.from_url(stack.redis_url) as client:
        assert b"the first" in b"".join(client.hvals("coopnav:{fleet}:tokens"))
    stored = b"".join(path.read_bytes() for path in stack.data_dir.rglob("*") if path.is_file())
    assert b"the first" in stored and tokens["admin"].encode() not in stored


def test_schemathesis_finds_no_server_error(stack, tokens, tmp_path):
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{stack.api}/openapi.json", "--seed", "1"]
    command += ["--checks", "not_a_server_error,response_schema_conformance,content_type_conformance"]
    command += ["--header", f"Authorization: Bearer {tokens['admin']}", "--max-examples", "12"]
    command += ["--phases", "examples,coverage,fuzzing", "--exclude-path", "/v1/stream"]  # it never ends
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0 and "passed" in result.stdout, result.stdout + result.stderr


def test_it_will_not_listen_beyond_loopback_without_tokens(tmp_path):
    arguments = ("up", "--data-dir", tmp_path, "--host", "0.0.0.0", "--port", 0, "--grpc-port", 0)
    assert "will not listen on 0.0.0.0 without tokens" in refusal(*arguments, env=environment())


def test_a_token_can_be_issued_before_the_first_start(tmp_path):
    said = coopnav("token", "create", "--vehicle", "bus-1", "--data-dir", tmp_path, env=environment()).stderr
    assert f"for the services on {tmp_path}" in said
    assert "vehicle bus-1" in coopnav("token", "list", "--data-dir", tmp_path, env=environment()).stdout


def test_the_service_is_open_only_on_loopback_and_only_until_the_first_token(tmp_path):
    async def scenario(store):
        access = Access(store)
        assert (await access.identify(None)).scope is Scope.ADMIN
        await access.revoke((await access.issue(Scope.READ))[0].id)
        with pytest.raises(Unauthenticated):
            await access.identify(None)

    with redis_server(tmp_path) as server:
        with pytest.raises(Unauthenticated):
            use_store(Settings(redis_url=server.url, host="0.0.0.0"), lambda store: Access(store).identify(None))
        use_store(Settings(redis_url=server.url), scenario)


def test_tls_serves_both_rest_and_grpc(tmp_path):
    cert, key, port, grpc_port = tmp_path / "cert.pem", tmp_path / "key.pem", free_port(), free_port()
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    request += ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([program("openssl"), *request, "-out", cert, "-keyout", key], check=True, capture_output=True)
    with redis_server(tmp_path) as server:
        settings = {"redis_url": server.url, "tls_cert": cert, "tls_key": key, "port": port, "grpc_port": grpc_port}
        address, profile = f"127.0.0.1:{grpc_port}", fusion_pb2.Profile()
        with service("aggregator", **settings), service("ingest", **settings):
            with Uplink(Endpoint(address, ca=cert), "a", profile, Diagnostics(), patience_s=60) as uplink:
                uplink.send(fix_at(0))
                eventually(lambda: uplink.tally.accepted)
            with httpx.Client(verify=ssl.create_default_context(cafile=cert), trust_env=False) as http:
                assert eventually(lambda: http.get(f"https://127.0.0.1:{port}/v1/vehicles/a").json())["waiting"] == 1
            for endpoint in (Endpoint(address), Endpoint(address, tls=True)):  # no TLS, and a stranger's certificate
                link = Uplink(endpoint, "a", profile, Diagnostics(), patience_s=0)
                with link, pytest.raises(CoopnavError, match="--tls"):
                    link.history()
