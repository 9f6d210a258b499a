from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Record(_message.Message):
    __slots__ = ("epoch", "kepler", "glonass", "klobuchar", "position", "surveyed", "uwb", "anchor", "peer", "fix")
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    KEPLER_FIELD_NUMBER: _ClassVar[int]
    GLONASS_FIELD_NUMBER: _ClassVar[int]
    KLOBUCHAR_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    SURVEYED_FIELD_NUMBER: _ClassVar[int]
    UWB_FIELD_NUMBER: _ClassVar[int]
    ANCHOR_FIELD_NUMBER: _ClassVar[int]
    PEER_FIELD_NUMBER: _ClassVar[int]
    FIX_FIELD_NUMBER: _ClassVar[int]
    epoch: Epoch
    kepler: KeplerEphemeris
    glonass: GlonassEphemeris
    klobuchar: Klobuchar
    position: PositionSample
    surveyed: SurveyedPosition
    uwb: UwbRanges
    anchor: Anchor
    peer: PeerEpoch
    fix: Fix
    def __init__(self, epoch: _Optional[_Union[Epoch, _Mapping]] = ..., kepler: _Optional[_Union[KeplerEphemeris, _Mapping]] = ..., glonass: _Optional[_Union[GlonassEphemeris, _Mapping]] = ..., klobuchar: _Optional[_Union[Klobuchar, _Mapping]] = ..., position: _Optional[_Union[PositionSample, _Mapping]] = ..., surveyed: _Optional[_Union[SurveyedPosition, _Mapping]] = ..., uwb: _Optional[_Union[UwbRanges, _Mapping]] = ..., anchor: _Optional[_Union[Anchor, _Mapping]] = ..., peer: _Optional[_Union[PeerEpoch, _Mapping]] = ..., fix: _Optional[_Union[Fix, _Mapping]] = ...) -> None: ...

class Epoch(_message.Message):
    __slots__ = ("time_ns", "satellite", "signal", "code_m", "phase_cycles", "doppler_hz", "cn0_dbhz", "lock")
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    SATELLITE_FIELD_NUMBER: _ClassVar[int]
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    CODE_M_FIELD_NUMBER: _ClassVar[int]
    PHASE_CYCLES_FIELD_NUMBER: _ClassVar[int]
    DOPPLER_HZ_FIELD_NUMBER: _ClassVar[int]
    CN0_DBHZ_FIELD_NUMBER: _ClassVar[int]
    LOCK_FIELD_NUMBER: _ClassVar[int]
    time_ns: int
    satellite: _containers.RepeatedScalarFieldContainer[int]
    signal: _containers.RepeatedScalarFieldContainer[int]
    code_m: _containers.RepeatedScalarFieldContainer[float]
    phase_cycles: _containers.RepeatedScalarFieldContainer[float]
    doppler_hz: _containers.RepeatedScalarFieldContainer[float]
    cn0_dbhz: _containers.RepeatedScalarFieldContainer[float]
    lock: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, time_ns: _Optional[int] = ..., satellite: _Optional[_Iterable[int]] = ..., signal: _Optional[_Iterable[int]] = ..., code_m: _Optional[_Iterable[float]] = ..., phase_cycles: _Optional[_Iterable[float]] = ..., doppler_hz: _Optional[_Iterable[float]] = ..., cn0_dbhz: _Optional[_Iterable[float]] = ..., lock: _Optional[_Iterable[int]] = ...) -> None: ...

class KeplerEphemeris(_message.Message):
    __slots__ = ("satellite", "toe_ns", "toc_ns", "clock_bias_s", "clock_drift", "clock_drift_rate", "sqrt_semi_major", "eccentricity", "inclination_rad", "inclination_rate_rad_s", "node_rad", "node_rate_rad_s", "perigee_rad", "mean_anomaly_rad", "mean_motion_offset_rad_s", "cuc_rad", "cus_rad", "crc_m", "crs_m", "cic_rad", "cis_rad", "semi_major_rate_mps", "mean_motion_rate_rad_s2", "group_delay_s", "second_group_delay_s", "accuracy_m", "health", "issue", "clock_issue", "message")
    SATELLITE_FIELD_NUMBER: _ClassVar[int]
    TOE_NS_FIELD_NUMBER: _ClassVar[int]
    TOC_NS_FIELD_NUMBER: _ClassVar[int]
    CLOCK_BIAS_S_FIELD_NUMBER: _ClassVar[int]
    CLOCK_DRIFT_FIELD_NUMBER: _ClassVar[int]
    CLOCK_DRIFT_RATE_FIELD_NUMBER: _ClassVar[int]
    SQRT_SEMI_MAJOR_FIELD_NUMBER: _ClassVar[int]
    ECCENTRICITY_FIELD_NUMBER: _ClassVar[int]
    INCLINATION_RAD_FIELD_NUMBER: _ClassVar[int]
    INCLINATION_RATE_RAD_S_FIELD_NUMBER: _ClassVar[int]
    NODE_RAD_FIELD_NUMBER: _ClassVar[int]
    NODE_RATE_RAD_S_FIELD_NUMBER: _ClassVar[int]
    PERIGEE_RAD_FIELD_NUMBER: _ClassVar[int]
    MEAN_ANOMALY_RAD_FIELD_NUMBER: _ClassVar[int]
    MEAN_MOTION_OFFSET_RAD_S_FIELD_NUMBER: _ClassVar[int]
    CUC_RAD_FIELD_NUMBER: _ClassVar[int]
    CUS_RAD_FIELD_NUMBER: _ClassVar[int]
    CRC_M_FIELD_NUMBER: _ClassVar[int]
    CRS_M_FIELD_NUMBER: _ClassVar[int]
    CIC_RAD_FIELD_NUMBER: _ClassVar[int]
    CIS_RAD_FIELD_NUMBER: _ClassVar[int]
    SEMI_MAJOR_RATE_MPS_FIELD_NUMBER: _ClassVar[int]
    MEAN_MOTION_RATE_RAD_S2_FIELD_NUMBER: _ClassVar[int]
    GROUP_DELAY_S_FIELD_NUMBER: _ClassVar[int]
    SECOND_GROUP_DELAY_S_FIELD_NUMBER: _ClassVar[int]
    ACCURACY_M_FIELD_NUMBER: _ClassVar[int]
    HEALTH_FIELD_NUMBER: _ClassVar[int]
    ISSUE_FIELD_NUMBER: _ClassVar[int]
    CLOCK_ISSUE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    satellite: int
    toe_ns: int
    toc_ns: int
    clock_bias_s: float
    clock_drift: float
    clock_drift_rate: float
    sqrt_semi_major: float
    eccentricity: float
    inclination_rad: float
    inclination_rate_rad_s: float
    node_rad: float
    node_rate_rad_s: float
    perigee_rad: float
    mean_anomaly_rad: float
    mean_motion_offset_rad_s: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float
    semi_major_rate_mps: float
    mean_motion_rate_rad_s2: float
    group_delay_s: float
    second_group_delay_s: float
    accuracy_m: float
    health: int
    issue: int
    clock_issue: int
    message: int
    def __init__(self, satellite: _Optional[int] = ..., toe_ns: _Optional[int] = ..., toc_ns: _Optional[int] = ..., clock_bias_s: _Optional[float] = ..., clock_drift: _Optional[float] = ..., clock_drift_rate: _Optional[float] = ..., sqrt_semi_major: _Optional[float] = ..., eccentricity: _Optional[float] = ..., inclination_rad: _Optional[float] = ..., inclination_rate_rad_s: _Optional[float] = ..., node_rad: _Optional[float] = ..., node_rate_rad_s: _Optional[float] = ..., perigee_rad: _Optional[float] = ..., mean_anomaly_rad: _Optional[float] = ..., mean_motion_offset_rad_s: _Optional[float] = ..., cuc_rad: _Optional[float] = ..., cus_rad: _Optional[float] = ..., crc_m: _Optional[float] = ..., crs_m: _Optional[float] = ..., cic_rad: _Optional[float] = ..., cis_rad: _Optional[float] = ..., semi_major_rate_mps: _Optional[float] = ..., mean_motion_rate_rad_s2: _Optional[float] = ..., group_delay_s: _Optional[float] = ..., second_group_delay_s: _Optional[float] = ..., accuracy_m: _Optional[float] = ..., health: _Optional[int] = ..., issue: _Optional[int] = ..., clock_issue: _Optional[int] = ..., message: _Optional[int] = ...) -> None: ...

class GlonassEphemeris(_message.Message):
    __slots__ = ("satellite", "toe_ns", "clock_bias_s", "clock_drift", "position_m", "velocity_mps", "acceleration_mps2", "channel", "group_delay_s", "health")
    SATELLITE_FIELD_NUMBER: _ClassVar[int]
    TOE_NS_FIELD_NUMBER: _ClassVar[int]
    CLOCK_BIAS_S_FIELD_NUMBER: _ClassVar[int]
    CLOCK_DRIFT_FIELD_NUMBER: _ClassVar[int]
    POSITION_M_FIELD_NUMBER: _ClassVar[int]
    VELOCITY_MPS_FIELD_NUMBER: _ClassVar[int]
    ACCELERATION_MPS2_FIELD_NUMBER: _ClassVar[int]
    CHANNEL_FIELD_NUMBER: _ClassVar[int]
    GROUP_DELAY_S_FIELD_NUMBER: _ClassVar[int]
    HEALTH_FIELD_NUMBER: _ClassVar[int]
    satellite: int
    toe_ns: int
    clock_bias_s: float
    clock_drift: float
    position_m: _containers.RepeatedScalarFieldContainer[float]
    velocity_mps: _containers.RepeatedScalarFieldContainer[float]
    acceleration_mps2: _containers.RepeatedScalarFieldContainer[float]
    channel: int
    group_delay_s: float
    health: int
    def __init__(self, satellite: _Optional[int] = ..., toe_ns: _Optional[int] = ..., clock_bias_s: _Optional[float] = ..., clock_drift: _Optional[float] = ..., position_m: _Optional[_Iterable[float]] = ..., velocity_mps: _Optional[_Iterable[float]] = ..., acceleration_mps2: _Optional[_Iterable[float]] = ..., channel: _Optional[int] = ..., group_delay_s: _Optional[float] = ..., health: _Optional[int] = ...) -> None: ...

class Klobuchar(_message.Message):
    __slots__ = ("alpha", "beta", "time_ns")
    ALPHA_FIELD_NUMBER: _ClassVar[int]
    BETA_FIELD_NUMBER: _ClassVar[int]
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    alpha: _containers.RepeatedScalarFieldContainer[float]
    beta: _containers.RepeatedScalarFieldContainer[float]
    time_ns: int
    def __init__(self, alpha: _Optional[_Iterable[float]] = ..., beta: _Optional[_Iterable[float]] = ..., time_ns: _Optional[int] = ...) -> None: ...

class Place(_message.Message):
    __slots__ = ("lat_deg", "lon_deg", "height_m")
    LAT_DEG_FIELD_NUMBER: _ClassVar[int]
    LON_DEG_FIELD_NUMBER: _ClassVar[int]
    HEIGHT_M_FIELD_NUMBER: _ClassVar[int]
    lat_deg: float
    lon_deg: float
    height_m: float
    def __init__(self, lat_deg: _Optional[float] = ..., lon_deg: _Optional[float] = ..., height_m: _Optional[float] = ...) -> None: ...

class PositionSample(_message.Message):
    __slots__ = ("time_ns", "place", "sigma_horizontal_m", "sigma_vertical_m")
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    PLACE_FIELD_NUMBER: _ClassVar[int]
    SIGMA_HORIZONTAL_M_FIELD_NUMBER: _ClassVar[int]
    SIGMA_VERTICAL_M_FIELD_NUMBER: _ClassVar[int]
    time_ns: int
    place: Place
    sigma_horizontal_m: float
    sigma_vertical_m: float
    def __init__(self, time_ns: _Optional[int] = ..., place: _Optional[_Union[Place, _Mapping]] = ..., sigma_horizontal_m: _Optional[float] = ..., sigma_vertical_m: _Optional[float] = ...) -> None: ...

class SurveyedPosition(_message.Message):
    __slots__ = ("place",)
    PLACE_FIELD_NUMBER: _ClassVar[int]
    place: Place
    def __init__(self, place: _Optional[_Union[Place, _Mapping]] = ...) -> None: ...

class UwbRanges(_message.Message):
    __slots__ = ("time_ns", "range_m", "anchor")
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    RANGE_M_FIELD_NUMBER: _ClassVar[int]
    ANCHOR_FIELD_NUMBER: _ClassVar[int]
    time_ns: _containers.RepeatedScalarFieldContainer[int]
    range_m: _containers.RepeatedScalarFieldContainer[float]
    anchor: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, time_ns: _Optional[_Iterable[int]] = ..., range_m: _Optional[_Iterable[float]] = ..., anchor: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Anchor(_message.Message):
    __slots__ = ("id", "place", "shared", "withdrawn")
    ID_FIELD_NUMBER: _ClassVar[int]
    PLACE_FIELD_NUMBER: _ClassVar[int]
    SHARED_FIELD_NUMBER: _ClassVar[int]
    WITHDRAWN_FIELD_NUMBER: _ClassVar[int]
    id: str
    place: Place
    shared: bool
    withdrawn: bool
    def __init__(self, id: _Optional[str] = ..., place: _Optional[_Union[Place, _Mapping]] = ..., shared: _Optional[bool] = ..., withdrawn: _Optional[bool] = ...) -> None: ...

class PeerEpoch(_message.Message):
    __slots__ = ("peer", "epoch", "state", "ranges", "transmitter")
    PEER_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    RANGES_FIELD_NUMBER: _ClassVar[int]
    TRANSMITTER_FIELD_NUMBER: _ClassVar[int]
    peer: str
    epoch: Epoch
    state: PeerState
    ranges: _containers.RepeatedCompositeFieldContainer[PeerRange]
    transmitter: int
    def __init__(self, peer: _Optional[str] = ..., epoch: _Optional[_Union[Epoch, _Mapping]] = ..., state: _Optional[_Union[PeerState, _Mapping]] = ..., ranges: _Optional[_Iterable[_Union[PeerRange, _Mapping]]] = ..., transmitter: _Optional[int] = ...) -> None: ...

class PeerState(_message.Message):
    __slots__ = ("time_ns", "place", "vel_east_mps", "vel_north_mps", "vel_up_mps", "sigma_east_m", "sigma_north_m", "sigma_up_m", "corr_east_north", "sigma_velocity_mps", "surveyed")
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    PLACE_FIELD_NUMBER: _ClassVar[int]
    VEL_EAST_MPS_FIELD_NUMBER: _ClassVar[int]
    VEL_NORTH_MPS_FIELD_NUMBER: _ClassVar[int]
    VEL_UP_MPS_FIELD_NUMBER: _ClassVar[int]
    SIGMA_EAST_M_FIELD_NUMBER: _ClassVar[int]
    SIGMA_NORTH_M_FIELD_NUMBER: _ClassVar[int]
    SIGMA_UP_M_FIELD_NUMBER: _ClassVar[int]
    CORR_EAST_NORTH_FIELD_NUMBER: _ClassVar[int]
    SIGMA_VELOCITY_MPS_FIELD_NUMBER: _ClassVar[int]
    SURVEYED_FIELD_NUMBER: _ClassVar[int]
    time_ns: int
    place: Place
    vel_east_mps: float
    vel_north_mps: float
    vel_up_mps: float
    sigma_east_m: float
    sigma_north_m: float
    sigma_up_m: float
    corr_east_north: float
    sigma_velocity_mps: float
    surveyed: bool
    def __init__(self, time_ns: _Optional[int] = ..., place: _Optional[_Union[Place, _Mapping]] = ..., vel_east_mps: _Optional[float] = ..., vel_north_mps: _Optional[float] = ..., vel_up_mps: _Optional[float] = ..., sigma_east_m: _Optional[float] = ..., sigma_north_m: _Optional[float] = ..., sigma_up_m: _Optional[float] = ..., corr_east_north: _Optional[float] = ..., sigma_velocity_mps: _Optional[float] = ..., surveyed: _Optional[bool] = ...) -> None: ...

class PeerRange(_message.Message):
    __slots__ = ("time_ns", "target", "range_m", "sigma_m", "short")
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    TARGET_FIELD_NUMBER: _ClassVar[int]
    RANGE_M_FIELD_NUMBER: _ClassVar[int]
    SIGMA_M_FIELD_NUMBER: _ClassVar[int]
    SHORT_FIELD_NUMBER: _ClassVar[int]
    time_ns: int
    target: int
    range_m: float
    sigma_m: float
    short: bool
    def __init__(self, time_ns: _Optional[int] = ..., target: _Optional[int] = ..., range_m: _Optional[float] = ..., sigma_m: _Optional[float] = ..., short: _Optional[bool] = ...) -> None: ...

class Fix(_message.Message):
    __slots__ = ("time_ns", "lat_deg", "lon_deg", "height_m", "vel_east_mps", "vel_north_mps", "vel_up_mps", "sigma_east_m", "sigma_north_m", "sigma_up_m", "hpl_m", "clock_bias_m", "clock_drift_mps", "satellites", "status", "corr_east_north", "hdop", "pdop", "uwb_offset_s", "uwb_offset_sigma_s", "uwb_offset_observable", "time_error_s", "second_mode", "signals", "baselines")
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    LAT_DEG_FIELD_NUMBER: _ClassVar[int]
    LON_DEG_FIELD_NUMBER: _ClassVar[int]
    HEIGHT_M_FIELD_NUMBER: _ClassVar[int]
    VEL_EAST_MPS_FIELD_NUMBER: _ClassVar[int]
    VEL_NORTH_MPS_FIELD_NUMBER: _ClassVar[int]
    VEL_UP_MPS_FIELD_NUMBER: _ClassVar[int]
    SIGMA_EAST_M_FIELD_NUMBER: _ClassVar[int]
    SIGMA_NORTH_M_FIELD_NUMBER: _ClassVar[int]
    SIGMA_UP_M_FIELD_NUMBER: _ClassVar[int]
    HPL_M_FIELD_NUMBER: _ClassVar[int]
    CLOCK_BIAS_M_FIELD_NUMBER: _ClassVar[int]
    CLOCK_DRIFT_MPS_FIELD_NUMBER: _ClassVar[int]
    SATELLITES_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    CORR_EAST_NORTH_FIELD_NUMBER: _ClassVar[int]
    HDOP_FIELD_NUMBER: _ClassVar[int]
    PDOP_FIELD_NUMBER: _ClassVar[int]
    UWB_OFFSET_S_FIELD_NUMBER: _ClassVar[int]
    UWB_OFFSET_SIGMA_S_FIELD_NUMBER: _ClassVar[int]
    UWB_OFFSET_OBSERVABLE_FIELD_NUMBER: _ClassVar[int]
    TIME_ERROR_S_FIELD_NUMBER: _ClassVar[int]
    SECOND_MODE_FIELD_NUMBER: _ClassVar[int]
    SIGNALS_FIELD_NUMBER: _ClassVar[int]
    BASELINES_FIELD_NUMBER: _ClassVar[int]
    time_ns: int
    lat_deg: float
    lon_deg: float
    height_m: float
    vel_east_mps: float
    vel_north_mps: float
    vel_up_mps: float
    sigma_east_m: float
    sigma_north_m: float
    sigma_up_m: float
    hpl_m: float
    clock_bias_m: float
    clock_drift_mps: float
    satellites: int
    status: str
    corr_east_north: float
    hdop: float
    pdop: float
    uwb_offset_s: float
    uwb_offset_sigma_s: float
    uwb_offset_observable: bool
    time_error_s: float
    second_mode: bool
    signals: SignalUse
    baselines: _containers.RepeatedCompositeFieldContainer[Baseline]
    def __init__(self, time_ns: _Optional[int] = ..., lat_deg: _Optional[float] = ..., lon_deg: _Optional[float] = ..., height_m: _Optional[float] = ..., vel_east_mps: _Optional[float] = ..., vel_north_mps: _Optional[float] = ..., vel_up_mps: _Optional[float] = ..., sigma_east_m: _Optional[float] = ..., sigma_north_m: _Optional[float] = ..., sigma_up_m: _Optional[float] = ..., hpl_m: _Optional[float] = ..., clock_bias_m: _Optional[float] = ..., clock_drift_mps: _Optional[float] = ..., satellites: _Optional[int] = ..., status: _Optional[str] = ..., corr_east_north: _Optional[float] = ..., hdop: _Optional[float] = ..., pdop: _Optional[float] = ..., uwb_offset_s: _Optional[float] = ..., uwb_offset_sigma_s: _Optional[float] = ..., uwb_offset_observable: _Optional[bool] = ..., time_error_s: _Optional[float] = ..., second_mode: _Optional[bool] = ..., signals: _Optional[_Union[SignalUse, _Mapping]] = ..., baselines: _Optional[_Iterable[_Union[Baseline, _Mapping]]] = ...) -> None: ...

class SignalUse(_message.Message):
    __slots__ = ("satellite", "signal", "azimuth_deg", "elevation_deg", "cn0_dbhz", "residual_m", "used")
    SATELLITE_FIELD_NUMBER: _ClassVar[int]
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    AZIMUTH_DEG_FIELD_NUMBER: _ClassVar[int]
    ELEVATION_DEG_FIELD_NUMBER: _ClassVar[int]
    CN0_DBHZ_FIELD_NUMBER: _ClassVar[int]
    RESIDUAL_M_FIELD_NUMBER: _ClassVar[int]
    USED_FIELD_NUMBER: _ClassVar[int]
    satellite: _containers.RepeatedScalarFieldContainer[int]
    signal: _containers.RepeatedScalarFieldContainer[int]
    azimuth_deg: _containers.RepeatedScalarFieldContainer[float]
    elevation_deg: _containers.RepeatedScalarFieldContainer[float]
    cn0_dbhz: _containers.RepeatedScalarFieldContainer[float]
    residual_m: _containers.RepeatedScalarFieldContainer[float]
    used: _containers.RepeatedScalarFieldContainer[bool]
    def __init__(self, satellite: _Optional[_Iterable[int]] = ..., signal: _Optional[_Iterable[int]] = ..., azimuth_deg: _Optional[_Iterable[float]] = ..., elevation_deg: _Optional[_Iterable[float]] = ..., cn0_dbhz: _Optional[_Iterable[float]] = ..., residual_m: _Optional[_Iterable[float]] = ..., used: _Optional[_Iterable[bool]] = ...) -> None: ...

class Baseline(_message.Message):
    __slots__ = ("time_ns", "peer", "east_m", "north_m", "up_m", "sigma_range_m", "status")
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    PEER_FIELD_NUMBER: _ClassVar[int]
    EAST_M_FIELD_NUMBER: _ClassVar[int]
    NORTH_M_FIELD_NUMBER: _ClassVar[int]
    UP_M_FIELD_NUMBER: _ClassVar[int]
    SIGMA_RANGE_M_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    time_ns: int
    peer: str
    east_m: float
    north_m: float
    up_m: float
    sigma_range_m: float
    status: str
    def __init__(self, time_ns: _Optional[int] = ..., peer: _Optional[str] = ..., east_m: _Optional[float] = ..., north_m: _Optional[float] = ..., up_m: _Optional[float] = ..., sigma_range_m: _Optional[float] = ..., status: _Optional[str] = ...) -> None: ...
