"""One HTML page that compares runs. It carries its own scripts, so it needs no network."""

import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import numpy as np
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from coopnav.fusion.reference import ReferenceTrack, span_text
from coopnav.report.figures import COLOURS, cdf_figure, error_figure, offset_figure, satellites_figure, track_figure
from coopnav.report.statistics import Run, summarise

_COLUMNS = (  # field of `Summary`, heading, format, meaning
    ("fixes", "Fixes", ",d", "Rows with a position"),
    ("measured", "Measured", ".1%", "Fixes that are neither coasted nor suspect"),
    ("availability", "Available", ".1%", "Truth rows that have a fix"),
    ("h_p50_m", "Median (m)", ".2f", "Horizontal error"),
    ("h_p95_m", "95 % (m)", ".2f", "Horizontal error"),
    ("h_rms_m", "RMS (m)", ".2f", "Horizontal error"),
    ("h_max_m", "Worst (m)", ".2f", "Horizontal error"),
    ("rms_3d_m", "3D&nbsp;RMS (m)", ".2f", "Error in three dimensions"),
    ("drms_p50_m", "Median DRMS (m)", ".2f", "The stated horizontal uncertainty"),
    ("within_2drms", "Within 2&nbsp;×&nbsp;DRMS", ".1%", "An honest run has about 95 % or more"),
    ("hpl_p50_m", "Median HPL (m)", ".1f", "The stated horizontal protection level"),
    ("within_hpl", "Within HPL", ".1%", "An honest run has 99 % or more"),
)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 1100px; margin: 0 auto;
  padding: 16px 20px 48px; overflow-wrap: anywhere }
h1 { font-size: 24px; margin-bottom: 4px } h2 { font-size: 18px; margin: 32px 0 4px }
h3 { font-size: 15px; margin: 16px 0 0 } p { margin: 4px 0; color: #555 }
.wide { overflow-x: auto; overflow-wrap: normal }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: 6px 8px; text-align: right; border-bottom: 1px solid #ddd }
thead th { vertical-align: bottom; font-size: 13px } th:first-child { text-align: left }
tbody th { white-space: nowrap }
.key { display: inline-block; width: 11px; height: 11px; border-radius: 2px; margin-right: 7px }
.warning { background: #fff4d6; color: #5c4400; padding: 6px 10px; border-radius: 4px }
"""
_PLOT_CONFIG = {
    "displaylogo": False,
    "responsive": True,
    "modeBarButtonsToRemove": ["select2d", "lasso2d", "sendChartToCloud"],
}


def render(
    runs: Sequence[Run], truth: ReferenceTrack | None, truth_name: str = "", warnings: Sequence[str] = ()
) -> str:
    return document("coopnav report", _body(runs, truth, truth_name, warnings))


def document(title: str, body: Iterable[str]) -> str:
    """A whole page around pieces of HTML, with the script that `embedded` plots need."""
    head = (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<style>{_STYLE}</style><script>{get_plotlyjs()}</script></head><body>"
    )
    return "\n".join([head, *body, "</body></html>"])


def _body(runs: Sequence[Run], truth: ReferenceTrack | None, truth_name: str, warnings: Sequence[str]) -> Iterator[str]:
    span_ns = min(int(run.fixes["time_ns"][0]) for run in runs), max(int(run.fixes["time_ns"][-1]) for run in runs)
    against = f"Errors are against {escape(truth_name)}." if truth else "No truth was given, so errors are unknown."
    yield f"<h1>Positioning report</h1><p>{span_text(*span_ns)}. {against}</p>"
    yield from (f'<p class="warning">{escape(warning)}</p>' for warning in warnings)
    yield "<h2>Runs</h2>" + ("<p>Errors are horizontal, unless marked 3D.</p>" if truth else "") + _table(runs)
    yield "<h2>Track</h2>" + embedded(track_figure(runs, truth), "track")
    bounds = [error_figure(run, colour, span_ns) for run, colour in zip(runs, COLOURS, strict=False)]
    if any(figure.data for figure in bounds):
        yield f"<h2>{'Error against the stated bounds' if truth else 'Stated bounds'}</h2>"
    for index, (run, figure) in enumerate(zip(runs, bounds, strict=True)):
        if figure.data:
            yield f"<h3>{_key(index, run)}</h3>" + embedded(figure, f"error-{index}")
    for title, figure, name in (
        ("Distribution of the error", cdf_figure(runs), "cdf"),
        ("UWB time offset (positive: the stamps are late)", offset_figure(runs, span_ns), "uwb-offset"),
        ("Satellites used", satellites_figure(runs, span_ns), "satellites"),
    ):
        if figure.data:
            yield f"<h2>{title}</h2>" + embedded(figure, name)


def _table(runs: Sequence[Run]) -> str:
    """Columns that no run can fill are left out."""
    summaries = [summarise(run) for run in runs]
    columns = [column for column in _COLUMNS if np.isfinite([getattr(it, column[0]) for it in summaries]).any()]
    head = "".join(f'<th scope="col" title="{meaning}">{heading}</th>' for _, heading, _, meaning in columns)
    rows = (
        f'<tr><th scope="row">{_key(index, run)}</th>'
        + "".join(
            f'<td data-figure="{name}">{_cell(getattr(summary, name), form)}</td>' for name, _, form, _ in columns
        )
        + "</tr>"
        for index, (run, summary) in enumerate(zip(runs, summaries, strict=True))
    )
    table = f"<table><thead><tr><th>Run</th>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
    return f'<div class="wide">{table}</div>'


def _cell(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "–"


def _key(index: int, run: Run) -> str:
    return f'<span class="key" style="background: {COLOURS[index]}"></span>{escape(run.name)}'


def embedded(figure: go.Figure, name: str) -> str:
    return figure.to_html(
        full_html=False,
        include_plotlyjs=False,
        div_id=name,
        config=_PLOT_CONFIG,
        default_height=f"{figure.layout.height}px",
    )
