"""Sending samples to the receiver service, and taking back its fixes."""

from collections.abc import Iterable, Iterator

import grpc

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.sample_layout import packed_levels, plain_dtype
from coopnav.formats.sampling import Sampling
from coopnav.gnss.ephemeris import Klobuchar
from coopnav.gnss.fix import Fix
from coopnav.gnss.time import DAY_NS
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.settings import Settings
from coopnav.runtime.channel import Endpoint
from coopnav.runtime.keys import check_vehicle_id
from coopnav.runtime.v1 import receiver_pb2 as pb
from coopnav.runtime.v1 import receiver_pb2_grpc
from coopnav.runtime.wire import fix_from_wire, record_to_wire, to_wire

_UPLOAD_BYTES = 60_000  # under the least that a service may set as its limit


def make_hello(
    vehicle: str, sampling: Sampling, settings: Settings, assistance: Assistance, alone: bool = False
) -> pb.SampleHello:
    """Of the given ephemerides it takes only those that the receiver can use within a day."""
    if not (plain_dtype(sampling.layout.name) or packed_levels(sampling.layout.name)):
        raise CoopnavError("the service takes only named sample formats, and no ION layouts. Give --format and --rate.")
    time_ns = assistance.time_ns
    useful = [
        record
        for record in assistance.navigation
        if isinstance(record, Klobuchar)
        or (record.satellite in L1_CA.satellites and abs(record.toe_ns - (time_ns or record.toe_ns)) < DAY_NS)
    ]
    return pb.SampleHello(
        vehicle=check_vehicle_id(vehicle),
        format=sampling.layout.name,
        rate_hz=sampling.rate_hz,
        if_hz=sampling.if_hz,
        invert_q=sampling.invert_q,
        mode=settings.mode,
        no_troposphere=not settings.troposphere,
        navigation=[record_to_wire(record) for record in useful],
        time_ns=time_ns,
        near=to_wire(assistance.near) if assistance.near else None,
        alone=alone,
    )


def receive_remotely(
    endpoint: Endpoint, hello: pb.SampleHello, pieces: Iterable[bytes], diagnostics: Diagnostics
) -> Iterator[Fix]:
    """The fixes, each once the fleet has stored it. Closing the iterator ends the stream."""
    failures: list[Exception] = []

    def uploads() -> Iterator[pb.SampleUpload]:
        yield pb.SampleUpload(hello=hello)
        try:
            for piece in pieces:
                for start in range(0, len(piece), _UPLOAD_BYTES):
                    yield pb.SampleUpload(samples=piece[start : start + _UPLOAD_BYTES])
        except (CoopnavError, OSError) as error:  # gRPC's thread would only print it
            failures.append(error)

    with endpoint.channel() as channel:
        try:
            for reply in receiver_pb2_grpc.ReceiverStub(channel).Receive(uploads(), metadata=endpoint.metadata):
                if reply.HasField("fix"):
                    yield fix_from_wire(reply.fix)
                elif reply.warning:
                    diagnostics.warn(reply.warning)
        except grpc.RpcError as error:
            failures.append(_explained(error, endpoint.address))
    if failures:
        raise failures[0]


def _explained(error: grpc.RpcError, address: str) -> CoopnavError:
    if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.UNIMPLEMENTED):
        cause = str(error.details()).rpartition("last error: ")[2]
        return CoopnavError(
            f"no receiver service answers at {address} ({cause}). Start one with `coopnav up`, "
            "and check that --server is the receiver's address and whether it needs --tls."
        )
    return CoopnavError(f"{address}: {error.details()}")
