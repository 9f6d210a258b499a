"""The report's plots. A run has one colour in all of them."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from coopnav.fusion.reference import ReferenceTrack
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.time import SECOND_NS, format_utc
from coopnav.kernel import Matrix, Table, Vector
from coopnav.report.statistics import Run

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#8c564b", "#999933", "#882255")
"""The first six are Okabe and Ito's, which people with colour blindness can tell apart."""

MOST_POINTS = 6000
_GAP_INTERVALS = 5  # a line is broken where this many usual intervals pass without a fix
_CDF_POINTS = 400


def track_figure(runs: Sequence[Run], truth: ReferenceTrack | None) -> go.Figure:
    origin_m = runs[0].fixes["position_m"][0]
    figure = blank_figure("East of the first fix (m)", "North (m)", height=560)
    figure.update_yaxes(scaleanchor="x")

    def add(times_ns: Table, positions_m: Matrix, **style: Any) -> None:
        east_m, north_m, _ = ((positions_m - origin_m) @ enu_axes_at(origin_m).T).T
        x, y = _line(times_ns, east_m, north_m, keep_peaks=False)
        figure.add_scatter(x=x, y=y, mode="lines+markers", **style)

    for run, colour in zip(runs, COLOURS, strict=False):
        add(run.fixes["time_ns"], run.fixes["position_m"], **_style(run, colour, 1), marker_size=3)
    if truth:
        size = 9 if np.ptp(truth.positions_m, axis=0).max() < 1 else 1
        add(truth.times_ns, truth.positions_m, name="truth", line={"color": "#111", "width": 1.2}, marker_size=size)
    return figure


def error_figure(run: Run, colour: str, span_ns: tuple[int, int]) -> go.Figure:
    """The horizontal error, if it is known, against the bounds that the fixes state."""
    figure = _time_figure(span_ns, "Horizontal (m)", height=280)
    figure.update_yaxes(type="log", tickformat="~g", minorloglabels="complete")
    for name, values_m, line in (
        ("protection level", run.fixes["hpl_m"], {"color": "#555", "width": 1, "dash": "dot"}),
        ("2 × DRMS", 2 * run.fixes["drms_m"], {"color": "#555", "width": 1}),
        ("error", run.horizontal_m, {"color": colour, "width": 1.6}),
    ):
        if np.isfinite(values_m).any():
            _add_series(figure, run, values_m, span_ns, name=name, line=line)
    shown = np.concatenate([np.zeros(0), *(trace.y for trace in figure.data)])
    if (shown := shown[shown > 0]).size:  # an error that happens to pass through zero must not stretch the axis
        low, high = np.log10(np.percentile(shown, (1, 100)))
        figure.update_yaxes(range=(low - 0.1, high + 0.1), dtick="D2" if high - low < 2.5 else 1)
    return figure


def cdf_figure(runs: Sequence[Run]) -> go.Figure:
    figure = blank_figure("Horizontal error (m)", "Fixes with less error (%)", height=380)
    figure.update_yaxes(range=(0, 101))
    widest_m = 0.0
    for run, colour in zip(runs, COLOURS, strict=False):
        if np.isfinite(run.horizontal_m).any():
            percents = np.linspace(0, 100, _CDF_POINTS + 1)
            errors_m = np.nanpercentile(run.horizontal_m, percents)
            figure.add_scatter(x=errors_m, y=percents, mode="lines", **_style(run, colour, 2))
            widest_m = max(widest_m, float(np.nanpercentile(run.horizontal_m, 98)))
    figure.update_xaxes(range=(0, 1.1 * widest_m or 1))
    return figure


def satellites_figure(runs: Sequence[Run], span_ns: tuple[int, int]) -> go.Figure:
    figure = _time_figure(span_ns, "Satellites", height=260)
    figure.update_yaxes(rangemode="tozero")
    for run, colour in zip(runs, COLOURS, strict=False):
        if run.fixes["satellites"].any():
            _add_series(figure, run, run.fixes["satellites"].astype(float), span_ns, **_style(run, colour, 1))
    return figure


def offset_figure(runs: Sequence[Run], span_ns: tuple[int, int]) -> go.Figure:
    """The UWB time offset, with a band of one sigma on each side."""
    figure = _time_figure(span_ns, "Offset (ms)", height=320)
    for run, colour in zip(runs, COLOURS, strict=False):
        offsets_ms, sigmas_ms = 1e3 * run.fixes["uwb_offset_s"], 1e3 * run.fixes["uwb_offset_sigma_s"]
        if np.isfinite(offsets_ms + sigmas_ms).any():
            x, y = _band(run.fixes["time_ns"], span_ns[0], offsets_ms, sigmas_ms)
            style = _style(run, colour, 0) | {"name": "± 1 σ", "mode": "lines", "hoverinfo": "skip"}
            figure.add_scatter(x=x, y=y, fill="toself", fillcolor=colour, opacity=0.2, **style)
        if np.isfinite(offsets_ms).any():
            _add_series(figure, run, offsets_ms, span_ns, **_style(run, colour, 1.6))
    return figure


def blank_figure(x_title: str, y_title: str, height: int) -> go.Figure:
    axis = {"gridcolor": "#e8e8e8", "zeroline": False, "automargin": True, "hoverformat": ".2f"}
    return go.Figure(
        layout={
            "template": "none",
            "height": height,
            "margin": {"l": 60, "r": 10, "t": 30, "b": 45},
            "font": {"family": "system-ui, sans-serif", "size": 13},
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
            "xaxis": {"title": x_title, **axis},
            "yaxis": {"title": y_title, **axis},
        }
    )


def _time_figure(span_ns: tuple[int, int], y_title: str, height: int) -> go.Figure:
    figure = blank_figure(f"Seconds from {format_utc(span_ns[0])}", y_title, height)
    return figure.update_layout(hovermode="x", xaxis_range=(0, (span_ns[1] - span_ns[0]) / SECOND_NS or 1))


def _style(run: Run, colour: str, width: float) -> dict[str, Any]:
    """Plotly reads markup in names, so a file's name is escaped."""
    return {
        "name": html.escape(run.name, quote=False),
        "legendgroup": colour,
        "line": {"color": colour, "width": width},
    }


def _add_series(figure: go.Figure, run: Run, values: Vector, span_ns: tuple[int, int], **style: Any) -> None:
    times_ns = run.fixes["time_ns"]
    x, y = _line(times_ns, (times_ns - span_ns[0]) / SECOND_NS, values, keep_peaks=True)
    figure.add_scatter(x=x, y=y, mode="lines" if np.isfinite(y).sum() > 1 else "markers", **style)


def _band(times_ns: Table, start_ns: int, values: Vector, widths: Vector) -> tuple[Vector, Vector]:
    """A closed outline for each unbroken stretch."""
    seconds = (times_ns - start_ns) / SECOND_NS
    x, upper = _line(times_ns, seconds, values + widths, keep_peaks=False)
    _, lower = _line(times_ns, seconds, values - widths, keep_peaks=False)
    stretches = np.ma.clump_unmasked(np.ma.masked_invalid(upper))
    return (
        np.concatenate([np.r_[x[at], x[at][::-1], np.nan] for at in stretches] or [x[:0]]),
        np.concatenate([np.r_[upper[at], lower[at][::-1], np.nan] for at in stretches] or [x[:0]]),
    )


def _line(times_ns: Table, x: Vector, y: Vector, keep_peaks: bool) -> tuple[Vector, Vector]:
    """At most about `MOST_POINTS`, broken at gaps in time. Thinning can keep each stretch's highest point."""
    intervals_ns = np.diff(times_ns, prepend=times_ns[0])
    pieces = np.cumsum(intervals_ns > _GAP_INTERVALS * np.median(intervals_ns[1:] if len(x) > 1 else 0))
    stride = len(x) // MOST_POINTS + 1
    kept = np.arange(0, len(x), stride)
    if keep_peaks:
        padded = np.pad(np.nan_to_num(y, nan=-np.inf), (0, -len(y) % stride), constant_values=-np.inf)
        kept += padded.reshape(-1, stride).argmax(axis=1)
    breaks = np.flatnonzero(np.diff(pieces[kept])) + 1
    return np.insert(x[kept], breaks, np.nan), np.insert(y[kept], breaks, np.nan)
