"""The names of Redis keys. All the keys of a partition carry one hash tag, so they share a cluster slot."""

import re
import zlib
from dataclasses import dataclass

from coopnav.errors import CoopnavError

VEHICLE_ID = r"^[A-Za-z0-9][A-Za-z0-9_.:-]{0,63}$"


def check_vehicle_id(vehicle: str) -> str:
    if not re.fullmatch(VEHICLE_ID, vehicle):
        raise CoopnavError(
            f"{vehicle[:80]!r} cannot name a vehicle: use 1 to 64 ASCII letters, digits and _ . : -, "
            "beginning with a letter or digit."
        )
    return vehicle


def fleet_key(name: str) -> str:
    """A key that belongs to no partition."""
    return f"coopnav:{{fleet}}:{name}"


def partition_of(vehicle: str, partitions: int) -> int:
    return zlib.crc32(vehicle.encode()) % partitions


@dataclass(frozen=True, slots=True)
class VehicleKeys:
    ledger: str  # hash: what ingest has accepted, and how much of it waits
    recent: str  # sorted set: digests of the latest records that may come out of order
    state: str  # hash: the checkpoint, the ephemerides and the engine's warnings
    track: str  # stream of fixes


class PartitionKeys:
    def __init__(self, number: int) -> None:
        self.number = number
        self.prefix = f"coopnav:{{p{number}}}:"
        self.inbox = self.prefix + "inbox"  # stream of Entry
        self.lease = self.prefix + "lease"  # the token of the replica that may commit
        self.position = self.prefix + "position"  # the last inbox entry whose fixes are committed
        self.feed = self.prefix + "feed"  # stream of FixBatch
        self.shares = self.prefix + "shares"  # stream of ShareBatch
        self.latest = self.prefix + "latest"  # hash: vehicle to VehicleFix
        self.names = self.prefix + "names"  # sorted set of vehicles, by name
        self.seen = self.prefix + "seen"  # sorted set of vehicles, by the time of their last checkpoint

    def of(self, vehicle: str) -> VehicleKeys:
        prefix = self.prefix
        return VehicleKeys(
            f"{prefix}ledger:{vehicle}",
            f"{prefix}recent:{vehicle}",
            f"{prefix}state:{vehicle}",
            f"{prefix}track:{vehicle}",
        )
