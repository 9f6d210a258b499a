"""The plots of a posterior."""

import numpy as np
import plotly.graph_objects as go

from coopnav.receiver.posterior.analysis import Posterior, Satellites
from coopnav.receiver.posterior.planes import Density, Plane
from coopnav.report.figures import COLOURS, blank_figure

_SCALE = [[0, "#ffffff"], [0.02, "#eef5fa"], [0.35, "#8fc1e3"], [0.7, COLOURS[0]], [1, "#08306b"]]
_MARK = COLOURS[1]
_CORRELATION_M, _LIKELIHOOD_M = 600.0, 30.0  # shown on each side, until one zooms out


def density_figure(density: Density, x_title: str, y_title: str, square: bool = True) -> go.Figure:
    """With the mean, the ellipse of one sigma and the modes. The fix lies at the origin."""
    figure = plane_figure(density, x_title, y_title, square)
    angles = np.linspace(0, 2 * np.pi, 73)
    variances, axes = np.linalg.eigh(density.covariance)
    x, y = density.mean[:, None] + axes * np.sqrt(variances.clip(0)) @ [np.cos(angles), np.sin(angles)]
    figure.add_scatter(x=x, y=y, mode="lines", name="1 σ", line={"color": _MARK, "width": 1.5}, hoverinfo="skip")
    _mark(figure, "mean", density.mean[None], "cross-thin", _MARK)
    _mark(figure, "modes", density.modes, "circle-open", "#e69f00")
    return figure


def correlation_sum_figure(posterior: Posterior) -> go.Figure:
    figure = plane_figure(posterior.correlation_sum, "East (m)", "North (m)")
    if posterior.rivals:
        _mark(figure, "modes", np.array([(each.east_m, each.north_m) for each in posterior.rivals]), "x-thin", _MARK)
    return figure


def plane_figure(plane: Plane, x_title: str, y_title: str, square: bool = True) -> go.Figure:
    """The colour is the share of the highest value."""
    figure = blank_figure(x_title, y_title, height=400).update_layout(legend_y=1.01, margin_t=40)
    shares = (plane.values / plane.values.max()).astype(np.float32)
    hover = "%{x:.2f}, %{y:.2f}: %{z:.3f} of the peak<extra></extra>"
    figure.add_heatmap(x=plane.x, y=plane.y, z=shares, zmin=0, colorscale=_SCALE, showscale=False, hovertemplate=hover)
    frame = {"constrain": "domain", "showline": True, "mirror": True, "linecolor": "#bbb", "ticks": "outside"}
    figure.update_xaxes(range=plane.x[[0, -1]], **frame)
    return figure.update_yaxes(range=plane.y[[0, -1]], scaleanchor="x" if square else None, **frame)


def correlation_figure(satellites: Satellites, row: int) -> go.Figure:
    figure = blank_figure("Delay (m)", "|P|", height=210).update_layout(showlegend=False, margin_t=10)
    x, y = satellites.correlation_delays_m[row], satellites.correlations[row]
    figure.add_scatter(x=x.astype(np.float32), y=y.astype(np.float32), mode="lines", line_color=COLOURS[0], name="|P|")
    reach_m = max(_CORRELATION_M, np.abs(x[y > y.max() / 2]).max(initial=0) + _CORRELATION_M / 2)
    return figure.update_xaxes(range=(-reach_m, reach_m)).update_yaxes(rangemode="tozero")


def likelihood_figure(satellites: Satellites, row: int) -> go.Figure:
    figure = blank_figure("Delay (m)", "Likelihood", height=210)
    x, widened = satellites.likelihood_delays_m[row].astype(np.float32), satellites.nuisance_likelihoods[row]
    for name, y, colour in (("plain", satellites.likelihoods[row], "#888"), ("with nuisance", widened, _MARK)):
        figure.add_scatter(x=x, y=y.astype(np.float32), mode="lines", name=name, line={"color": colour, "width": 1.5})
    reach_m = max(_LIKELIHOOD_M, np.abs(x[widened > 0.1]).max(initial=0))
    return figure.update_xaxes(range=(-reach_m, reach_m)).update_yaxes(range=(0, 1.05))


def _mark(figure: go.Figure, name: str, points: np.ndarray, symbol: str, colour: str) -> None:
    marker = {"symbol": symbol, "size": 10, "color": colour, "line": {"color": colour, "width": 2}}
    figure.add_scatter(x=points[:, 0], y=points[:, 1], mode="markers", name=name, marker=marker)
