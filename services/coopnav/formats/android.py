"""Android's GnssLogger text, in every layout since 2016. Pseudoranges are formed as GnssMeasurement describes."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

from coopnav.formats.epochs import EpochBuilder
from coopnav.formats.source import Content, Source
from coopnav.formats.table import PLACE, Layout, Row, read_rows
from coopnav.formats.text import line_blocks
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.messages.glonass import from_moscow
from coopnav.gnss.positions import PositionSample
from coopnav.gnss.records import Record
from coopnav.gnss.signals import CARRIER_HZ, GLONASS_CHANNEL_STEP_HZ, NUMBERS_PER_SYSTEM, System, parse_signal
from coopnav.gnss.time import BEIDOU_BEHIND_GPS_NS, DAY_NS, LATEST_NS, WEEK_NS, from_unix_ns, nearest_in_period

RAW = Layout(
    "raw GNSS measurements",
    required=("raw", "timenanos", "fullbiasnanos", "svid", "state", "receivedsvtimenanos", "constellationtype"),
    optional=(
        *("biasnanos", "hardwareclockdiscontinuitycount", "timeoffsetnanos", "receivedsvtimeuncertaintynanos"),
        *("cn0dbhz", "pseudorangeratemeterspersecond", "pseudorangerateuncertaintymeterspersecond"),
        *("accumulateddeltarangestate", "accumulateddeltarangemeters", "carrierfrequencyhz", "codetype"),
    ),
    aliases={"raw": ("messagetype",)},
    tag="raw",
    telltales={"fullbiasnanos": r"-\d{18,19}", "constellationtype": r"\d"},
)
_FIX = Layout(
    "phone positions",
    required=("fix", "provider", *PLACE, "unix_ms"),
    optional=("accuracy", "verticalaccuracymeters"),
    aliases={
        "lat_deg": ("latitudedegrees",),
        "lon_deg": ("longitudedegrees",),
        "height_m": ("altitude", "altitudemeters"),  # Android's is ellipsoidal
        "unix_ms": ("unixtimemillis", "utc_timeinms"),
        "accuracy": ("accuracymeters",),
    },
    tag="fix",
)
_FIRST_COLUMNS = (  # which every layout shares
    b"Raw,,TimeNanos,,,FullBiasNanos,BiasNanos,,,,HardwareClockDiscontinuityCount,Svid,TimeOffsetNanos,State,"
    b"ReceivedSvTimeNanos,ReceivedSvTimeUncertaintyNanos,Cn0DbHz,PseudorangeRateMetersPerSecond,"
    b"PseudorangeRateUncertaintyMetersPerSecond,AccumulatedDeltaRangeState,AccumulatedDeltaRangeMeters,,"
    b"CarrierFrequencyHz,,,,,,ConstellationType"
)
_CODE_TYPE_COLUMN = 35

_SYSTEMS = {
    1: System.GPS,
    2: System.SBAS,
    3: System.GLONASS,
    4: System.QZSS,
    5: System.BEIDOU,
    6: System.GALILEO,
    7: System.NAVIC,
}
_SVID_OFFSETS = {System.SBAS: 100, System.QZSS: 192}
_USUAL_ATTRIBUTES = {System.BEIDOU: {1: "P", 2: "I", 5: "P", 6: "I", 7: "I"}, System.NAVIC: {5: "A", 9: "A"}}
_BAND_HALF_WIDTH_HZ = 7e6
_CODE_LOCK, _MILLISECOND_AMBIGUOUS = 1 | 1024, 16
_TIME_OF_WEEK_KNOWN, _TIME_OF_DAY_KNOWN, _SECONDARY_CODE_LOCK = 8 | 16384, 128 | 32768, 2048
_PHASE_VALID, _PHASE_BROKEN, _HALF_CYCLE_RESOLVED, _HALF_CYCLE_REPORTED = 1, 2 | 4, 8, 16
_SECONDARY_CODE_NS, _GALILEO_FLIGHT_NS = 100_000_000, 87_000_000
_FLIGHT_NS = (50_000_000, 160_000_000)
_MAX_CODE_SIGMA_NS, _MAX_RATE_SIGMA_MPS = 500, 10.0  # beyond these a phone has not locked on
_MAX_CLOCK_WANDER_NS = 1_000_000
_ACCURACY_IN_SIGMAS = 1.51  # Android states the radius that holds 68 %


def read(source: Source) -> Iterator[Record]:
    blocks = line_blocks(source.blocks)
    head = next(blocks, b"")
    while source.live and b"Raw" not in head and len(head) < 1 << 16 and (block := next(blocks, None)):
        head += block
    if Content.OBSERVATIONS in source.wanted:
        return _epochs(replace(source, blocks=chain([_with_header(head)], blocks)))
    if not re.search(rb"(?i)Fix\W+Provider", head):
        return iter(())
    return read_rows(replace(source, blocks=chain([head], blocks)), _FIX, _position)


def _with_header(head: bytes) -> bytes:
    """A log that was cut at its start has lost its header, which then takes the place of the first line."""
    rows = re.findall(rb"(?m)^Raw,\d.*\n", head)
    if not rows or re.search(rb"(?i)time.?nanos", head):
        return head
    columns = _FIRST_COLUMNS.split(b",")
    columns += [b"CodeType" * (at == _CODE_TYPE_COLUMN) for at in range(len(columns), rows[0].count(b",") + 1)]
    return b",".join(columns) + b"\n" + (head if head.startswith(b"Raw,") else head.partition(b"\n")[2])


def _position(row: Row) -> PositionSample | None:
    if row.text("provider").lower() != "gps":
        return None
    time_ns = from_unix_ns(row.integer("unix_ms") * 1_000_000)
    if not 0 < time_ns < LATEST_NS:
        raise ValueError("the time is not between 1980 and 2095")
    sigma_m = row.optional_number("accuracy", 0) / _ACCURACY_IN_SIGMAS
    return PositionSample(time_ns, row.place(), sigma_m, row.optional_number("verticalaccuracymeters", 0))


@dataclass(frozen=True, slots=True)
class _Clock:
    """The phone's estimate of its hardware clock minus GPS time."""

    bias_ns: int
    fraction_ns: float
    discontinuities: str


def _epochs(source: Source) -> Iterator[Record]:
    reader = _EpochReader()
    for epochs in read_rows(source, RAW, reader.take):
        yield from epochs
    yield from reader.finish()


class _EpochReader:
    """Keeps the phone's first estimate of its clock while that clock runs unbroken.

    Following each new estimate would take the drift out of the code but not out of the phase and the Doppler.
    """

    def __init__(self) -> None:
        self._builder = EpochBuilder()
        self._hardware_ns: int | None = None
        self._clock = _Clock(0, 0.0, "")
        self._clock_changed = False
        self._finished: list[Record] = []

    def take(self, row: Row) -> list[Record] | None:
        """The epochs that are complete. A row without a clock bias is from before the phone found the time."""
        if not row.has("fullbiasnanos"):
            return None
        row.require_every_cell()
        hardware_ns = row.integer("timenanos")
        if hardware_ns != self._hardware_ns:
            bias_ns = row.integer("fullbiasnanos", resolution=_MAX_CLOCK_WANDER_NS // 10)
            if not 0 < hardware_ns - bias_ns < LATEST_NS:
                raise ValueError("TimeNanos and FullBiasNanos give no possible time")
            clock = _Clock(bias_ns, _or_zero(row, "biasnanos"), row.text("hardwareclockdiscontinuitycount"))
            self._finished = self.finish()
            wandered = abs(bias_ns - self._clock.bias_ns) > _MAX_CLOCK_WANDER_NS
            self._clock_changed = wandered or clock.discontinuities != self._clock.discontinuities
            self._hardware_ns, self._clock = hardware_ns, clock if self._clock_changed else self._clock
        self._add_signal(row, hardware_ns - self._clock.bias_ns)
        finished, self._finished = self._finished, []
        return finished

    def finish(self) -> list[Record]:
        tag_ns = (self._hardware_ns or 0) - self._clock.bias_ns - round(self._clock.fraction_ns)
        return [*self._finished, *self._builder.finish(tag_ns)]

    def _add_signal(self, row: Row, received_ns: int) -> None:
        system = _SYSTEMS.get(row.integer("constellationtype"))
        if (
            system is None
            or not 0 < (number := row.integer("svid") - _SVID_OFFSETS.get(system, 0)) < NUMBERS_PER_SYSTEM
        ):
            return
        band, carrier_hz = _band(system, row.optional_number("carrierfrequencyhz"))
        flight_ns = _flight_ns(system, row.integer("state"), row.integer("receivedsvtimenanos"), received_ns)
        if not band or flight_ns is None or row.optional_number("receivedsvtimeuncertaintynanos") > _MAX_CODE_SIGMA_NS:
            return
        code_m = (flight_ns + _or_zero(row, "timeoffsetnanos") - self._clock.fraction_ns) * 1e-9 * LIGHT_SPEED_MPS
        rate_mps = row.optional_number("pseudorangeratemeterspersecond")
        if row.optional_number("pseudorangerateuncertaintymeterspersecond") > _MAX_RATE_SIGMA_MPS:
            rate_mps = math.nan
        state = int(_or_zero(row, "accumulateddeltarangestate"))
        phase_m = row.optional_number("accumulateddeltarangemeters") if state & _PHASE_VALID else math.nan
        per_metre = carrier_hz / LIGHT_SPEED_MPS
        values = (code_m, phase_m * per_metre, -rate_mps * per_metre, row.optional_number("cn0dbhz", 0, 100))
        attribute = row.text("codetype")
        if not re.fullmatch("[A-Z]", attribute):
            attribute = _USUAL_ATTRIBUTES.get(system, {}).get(band, "C" if band <= 2 or band == 6 else "Q")
        slipped = self._clock_changed or bool(state & _PHASE_BROKEN)
        half_cycle = state & (_HALF_CYCLE_REPORTED | _HALF_CYCLE_RESOLVED) == _HALF_CYCLE_REPORTED
        satellite = system * NUMBERS_PER_SYSTEM + number
        self._builder.add(satellite, parse_signal(f"{band}{attribute}"), values, slipped, half_cycle)


def _or_zero(row: Row, column: str) -> float:
    return row.number(column, -1e12, 1e12) if row.has(column) else 0.0


def _band(system: System, stated_hz: float) -> tuple[int, float]:
    """The band, 0 if there is none such, and its exact carrier. Old logs state none, and then mean the first."""
    if math.isnan(stated_hz):
        band = 2 if system is System.BEIDOU else 1
        return band, math.nan if system is System.GLONASS else float(CARRIER_HZ[system, band])
    for band, centre_hz in enumerate(CARRIER_HZ[system].tolist()):
        if centre_hz and abs(stated_hz - centre_hz) < _BAND_HALF_WIDTH_HZ:
            step_hz = int(GLONASS_CHANNEL_STEP_HZ[band]) if system is System.GLONASS else 0
            return band, centre_hz + (round((stated_hz - centre_hz) / step_hz) * step_hz if step_hz else 0)
    return 0, math.nan


def _flight_ns(system: System, state: int, sent_ns: int, received_ns: int) -> int | None:
    """None while the phone knows too little of the satellite's time, or claims an impossible one."""
    if not state & _CODE_LOCK or state & _MILLISECOND_AMBIGUOUS:
        return None
    if system is System.GLONASS:
        sent_ns = from_moscow(sent_ns, DAY_NS, received_ns) if state & _TIME_OF_DAY_KNOWN else 0
    elif system is System.GALILEO and state & _SECONDARY_CODE_LOCK:
        sent_ns = nearest_in_period(sent_ns, _SECONDARY_CODE_NS, received_ns - _GALILEO_FLIGHT_NS)
    elif state & _TIME_OF_WEEK_KNOWN:
        sent_ns = nearest_in_period(sent_ns + (system is System.BEIDOU) * BEIDOU_BEHIND_GPS_NS, WEEK_NS, received_ns)
    else:
        return None
    return received_ns - sent_ns if _FLIGHT_NS[0] < received_ns - sent_ns < _FLIGHT_NS[1] else None
