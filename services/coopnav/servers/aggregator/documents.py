"""Fixes as JSON. The models describe the documents in OpenAPI; the functions make them quickly."""

import math
import time
from typing import Any

from fastapi.responses import Response
from pydantic import BaseModel, Field
from pydantic_core import to_json

from coopnav.gnss.fix import Status
from coopnav.gnss.signals import satellite_name, signal_name
from coopnav.gnss.time import format_utc, to_week
from coopnav.runtime.v1 import records_pb2 as pb
from coopnav.runtime.v1.stored_pb2 import VehicleFix

Document = dict[str, Any]


class Fix(BaseModel):
    """The columns of a fixes file. Sigmas are one standard deviation, and an unknown value is null."""

    gps_week: int
    gps_tow_s: float
    utc: str
    lat_deg: float
    lon_deg: float
    height_m: float = Field(description="Above the WGS 84 ellipsoid")
    vel_east_mps: float | None
    vel_north_mps: float | None
    vel_up_mps: float | None
    sigma_east_m: float | None
    sigma_north_m: float | None
    sigma_up_m: float | None
    hpl_m: float | None = Field(description="Horizontal protection level")
    clock_bias_m: float | None
    clock_drift_mps: float | None
    satellites: int
    status: Status
    corr_east_north: float | None = Field(description="Correlation of the east and north errors")
    hdop: float | None
    pdop: float | None
    uwb_offset_s: float | None = Field(description="Positive: the UWB stamps are late")
    uwb_offset_sigma_s: float | None
    uwb_offset_observable: bool | None
    time_error_s: float | None = Field(description="Of a snapshot: true time minus its tag")
    second_mode: bool | None = Field(description="The receiver's posterior has a second strong mode")


class Pvt(Fix):
    age_s: float = Field(description="Since the record behind this fix arrived")


class Baseline(BaseModel):
    """The vector from a vehicle to a neighbour."""

    gps_week: int
    gps_tow_s: float
    peer: str
    east_m: float | None
    north_m: float | None
    up_m: float | None
    range_m: float | None
    sigma_range_m: float | None
    status: str


class Signal(BaseModel):
    satellite: str = Field(examples=["G05"])
    signal: str = Field(examples=["1C"])
    azimuth_deg: float | None
    elevation_deg: float | None
    cn0_dbhz: float | None
    residual_m: float | None
    used: bool = Field(description="False if it was excluded as faulty")


_BLANK_FIX = dict.fromkeys(Fix.model_fields) | {"lat_deg": 0.0, "lon_deg": 0.0, "height_m": 0.0, "satellites": 0}
_COLUMN_OF = {field: field.name for field in pb.Fix.DESCRIPTOR.fields if field.name in _BLANK_FIX}
_BASELINE_FIELDS = tuple(Baseline.model_fields)
_SIGNAL_NUMBERS = ("azimuth_deg", "elevation_deg", "cn0_dbhz", "residual_m")


def fix_document(fix: pb.Fix) -> Document:
    document: Document = _BLANK_FIX | {_COLUMN_OF[key]: value for key, value in fix.ListFields() if key in _COLUMN_OF}
    document["gps_week"], document["gps_tow_s"] = to_week(fix.time_ns)
    document["utc"] = format_utc(fix.time_ns)
    return document


def pvt_document(news: VehicleFix) -> Document:
    document = fix_document(news.fix)
    document["age_s"] = max(0.0, round(time.time() - news.received_unix_ms / 1000, 3))
    return document


def baseline_documents(fix: pb.Fix) -> list[Document]:
    return [_baseline_document(baseline) for baseline in fix.baselines]


def _baseline_document(baseline: pb.Baseline) -> Document:
    document = {name: getattr(baseline, name, None) for name in _BASELINE_FIELDS}
    document["gps_week"], document["gps_tow_s"] = to_week(baseline.time_ns)
    document["range_m"] = math.hypot(baseline.east_m, baseline.north_m, baseline.up_m)
    return document


def signal_documents(fix: pb.Fix) -> list[Document]:
    use = fix.signals
    return [
        {
            "satellite": satellite_name(use.satellite[row]),
            "signal": signal_name(use.signal[row]),
            **{name: round(getattr(use, name)[row], 2) for name in _SIGNAL_NUMBERS},
            "used": use.used[row],
        }
        for row in range(len(use.satellite))
    ]


def json_bytes(document: object) -> bytes:
    return to_json(document, inf_nan_mode="null")


def json_response(document: object) -> Response:
    return Response(json_bytes(document), media_type="application/json")
