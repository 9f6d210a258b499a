"""The labels file: one line a pseudorange."""

import math
from collections.abc import Iterator

from coopnav.formats.fixes_csv import week_and_second
from coopnav.fusion.labels import Label, LabelledEpoch
from coopnav.gnss.signals import satellite_name, signal_name

HEADER = "gps_week,gps_tow_s,satellite,signal,azimuth_deg,elevation_deg,cn0_dbhz,leftover_m,label,bias_m\n"


def label_lines(epoch: LabelledEpoch) -> Iterator[str]:
    time = week_and_second(epoch.time_ns)
    signals = epoch.rows[["satellite", "signal", "azimuth_rad", "elevation_rad", "cn0_dbhz"]].tolist()
    verdicts = zip(epoch.leftovers_m.tolist(), epoch.labels.tolist(), epoch.biases_m.tolist(), strict=True)
    for (satellite, signal, azimuth, elevation, cn0), (leftover, label, bias) in zip(signals, verdicts, strict=True):
        yield (
            f"{time},{satellite_name(satellite)},{signal_name(signal)},{math.degrees(azimuth):.1f},"
            f"{math.degrees(elevation):.1f},{_cell(cn0)},{_cell(leftover)},{Label(label).name.lower()},{_cell(bias)}\n"
        )


def _cell(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.2f}"
