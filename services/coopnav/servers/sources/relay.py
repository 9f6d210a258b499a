"""Brings a vehicle's fixes back from the fusion service, for the software on board."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

import grpc

from coopnav.errors import Diagnostics
from coopnav.gnss.fix import Fix
from coopnav.runtime.channel import Endpoint, will_pass
from coopnav.runtime.v1.fusion_pb2 import WatchRequest
from coopnav.runtime.v1.fusion_pb2_grpc import FusionStub
from coopnav.runtime.wire import fix_from_wire

_RETRY_S = 0.25
_FIRST_CONTACT_S = 2.0
_QUIET_S, _LONGEST_DRAIN_S = 0.3, 5.0  # for the fixes that are under way at the end


class FixRelay:
    """While entered, calls `on_fix` from a thread of its own, and reconnects for as long as it takes."""

    def __init__(
        self, endpoint: Endpoint, vehicle: str, on_fix: Callable[[Fix], None], diagnostics: Diagnostics
    ) -> None:
        self._endpoint, self._vehicle, self._on_fix, self._diagnostics = endpoint, vehicle, on_fix, diagnostics
        self._channel = endpoint.channel()
        self._tried, self._ended = threading.Event(), threading.Event()
        self._latest_s = 0.0
        self._thread = threading.Thread(target=self._keep_watching, daemon=True)

    def __enter__(self) -> "FixRelay":
        self._thread.start()
        self._tried.wait(_FIRST_CONTACT_S)
        return self

    def __exit__(self, *_: object) -> None:
        self._latest_s = started_s = time.monotonic()
        while time.monotonic() < min(self._latest_s + _QUIET_S, started_s + _LONGEST_DRAIN_S):
            time.sleep(_QUIET_S / 4)
        self._ended.set()
        self._channel.close()
        self._thread.join()

    def _keep_watching(self) -> None:
        while not self._ended.is_set():
            try:
                with suppress(ValueError):  # the channel was closed
                    self._watch()
            except grpc.RpcError as error:
                if not (will_pass(error) or self._ended.is_set()):
                    self._diagnostics.warn(f"no fixes come back for --nmea: {error.details()}")
                    return
            self._ended.wait(_RETRY_S)

    def _watch(self) -> None:
        fixes = FusionStub(self._channel).Watch(WatchRequest(vehicle=self._vehicle), metadata=self._endpoint.metadata)
        fixes.initial_metadata()
        self._tried.set()
        for fix in fixes:
            self._latest_s = time.monotonic()
            self._on_fix(fix_from_wire(fix))
