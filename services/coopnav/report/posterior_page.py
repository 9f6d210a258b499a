"""A posterior as one HTML page that needs no network, after the analysis tool of Dampf (2021, chapter 8)."""

import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import numpy as np

from coopnav.receiver.posterior.analysis import Posterior
from coopnav.report import posterior_figures as figures
from coopnav.report.page import document, embedded

_STYLE = """<style>
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(420px, 100%), 1fr)); gap: 0 24px }
.panels > div { min-width: 0 } td:last-child { white-space: normal }
</style>"""
_PLANES = (  # attribute of `Posterior`, title, axes
    ("position", "Position", "East (m)", "North (m)"),
    ("velocity", "Velocity", "East (m/s)", "North (m/s)"),
    ("clock", "Clock", "Bias (m)", "Drift (m/s)"),
)


def render(posterior: Posterior, name: str, warnings: Sequence[str] = ()) -> str:
    return document("coopnav posterior", [_STYLE, *_body(posterior, name, warnings)])


def _body(posterior: Posterior, name: str, warnings: Sequence[str]) -> Iterator[str]:
    fix = posterior.fix
    yield (
        f"<h1>Posterior</h1><p>{escape(name)} at {fix.utc}: latitude {fix.lat_deg:.7f}°, longitude {fix.lon_deg:.7f}°, "
        f"height {fix.height_m:.1f} m; {fix.status}, with {fix.satellites} satellites.</p>"
        "<p>Each map shows what one tenth of a second says by itself. The fix lies at its origin, "
        "and the other states are held at the fix's.</p>"
    )
    yield from (f'<p class="warning">{escape(warning)}</p>' for warning in warnings)
    if posterior.rivals:
        yield '<p class="warning" id="second-mode">A second strong mode is a sign of a reflection or spoofing.</p>'
        yield _table(
            ("Mode", "East (m)", "North (m)", "Up (m)", "Clock (m)", "Satellites that agree"),
            (
                (title, each.east_m, each.north_m, each.up_m, each.clock_m, " ".join(each.satellites))
                for title, each in zip(("First", "Second"), posterior.rivals, strict=True)
            ),
        )
    yield '<div class="panels">'
    for key, title, *axes in _PLANES:
        figure = figures.density_figure(getattr(posterior, key), axes[0], axes[1], square=key != "clock")
        yield f"<div><h2>{title}</h2>{embedded(figure, key)}</div>"
    summed = embedded(figures.correlation_sum_figure(posterior), "correlation-sum")
    yield f"<div><h2>Plain sum of the correlations, for comparison</h2>{summed}</div></div>"
    yield "<h2>Moments and modes</h2>" + _table(
        ("Map", "Mean x", "Mean y", "Sigma x", "Sigma y", "Correlation", "Modes: x, y (height)"), _moments(posterior)
    )
    yield "<h2>Satellites</h2><p>Delays count from what the fix expects; an echo is late.</p>"
    yield from _satellites(posterior)


def _moments(posterior: Posterior) -> Iterator[tuple[object, ...]]:
    for key, title, x_title, y_title in _PLANES:
        density = getattr(posterior, key)
        sigmas = np.sqrt(np.diag(density.covariance))
        modes = "; ".join(f"{x:z.2f}, {y:z.2f} ({height:.0%})" for x, y, height in density.modes)
        correlation = density.covariance[0, 1] / (sigmas.prod() or math.nan)
        yield f"{title}: {x_title.lower()}, {y_title.lower()}", *density.mean, *sigmas, correlation, modes


def _satellites(posterior: Posterior) -> Iterator[str]:
    satellites, signals = posterior.satellites, posterior.fix.signals
    assert signals is not None
    for row, (name, signal) in enumerate(zip(satellites.names, signals, strict=True)):
        heard = math.isfinite(signal["cn0_dbhz"])
        state = f"{signal['cn0_dbhz']:.0f} dB-Hz, {'in use' if signal['used'] else 'astray'}" if heard else "not heard"
        sky = f"azimuth {signal['azimuth_deg']:.0f}°, elevation {signal['elevation_deg']:.0f}°"
        correlation = embedded(figures.correlation_figure(satellites, row), f"correlation-{name}")
        likelihood = embedded(figures.likelihood_figure(satellites, row), f"likelihood-{name}")
        yield f"<h3>{name}: {sky}, {state}</h3>"
        yield f'<div class="panels"><div>{correlation}</div><div>{likelihood}</div></div>'


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f'<th scope="col">{heading}</th>' for heading in headings)
    body = "".join(
        f'<tr><th scope="row">{title}</th>'
        + "".join(f"<td>{cell:z.2f}</td>" if isinstance(cell, float) else f"<td>{cell}</td>" for cell in cells)
        + "</tr>"
        for title, *cells in rows
    )
    return f'<div class="wide"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
