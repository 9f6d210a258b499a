"""Dampf's experiment 8.5 on a real recording: an error of 8 m in every range, under three nuisance sigmas."""

from dataclasses import replace

import numpy as np
from measuring import DATA, ROOT, print_table
from pictures import save_picture

from coopnav.errors import Diagnostics
from coopnav.formats.recording import open_recording
from coopnav.fusion.estimate import CLOCK_BIAS
from coopnav.gnss.fix import Fix
from coopnav.receiver.assistance_options import read_assistance
from coopnav.receiver.posterior.analysis import position_density
from coopnav.receiver.reception import Reception
from coopnav.receiver.settings import Settings
from coopnav.report.posterior_figures import density_figure

FOLDER = DATA / "signals" / "pocketsdr-japan-2021"
ERROR_M, NUISANCES_M, HALF_SIZE_M = 8.0, (0.2, 1.0, 3.0), 25.0


def look_at_the_sky():
    source = open_recording(FOLDER / "L1_20211202_084700_4MHz_IQ.bin", "ci8", 4e6, 0.0, True)
    given = read_assistance(source, [FOLDER / "20211202_fitted.rnx"], "2021-12-02T08:49:09Z", "36,138,0", Diagnostics())
    outputs = Reception(source.name, source.sampling, source.blocks(), Settings(), given)
    for output in outputs:
        if isinstance(output, Fix) and outputs.receiver.navigator.fitted.clock_s > 0.35:
            return outputs.receiver.navigator.look, outputs.receiver.navigator.fitted
    raise SystemExit("the recording gave no fix")


def main() -> None:
    from plotly.subplots import make_subplots

    look, solution = look_at_the_sky()
    cases = [(error_m, nuisance_m) for error_m in (0.0, ERROR_M) for nuisance_m in NUISANCES_M]
    titles = [f"error {error_m:g} m, nuisance {nuisance_m:g} m" for error_m, nuisance_m in cases]
    figure = make_subplots(2, 3, subplot_titles=titles, x_title="East (m)", y_title="North (m)", vertical_spacing=0.12)
    rows = []
    for index, (error_m, nuisance_m) in enumerate(cases):
        mean = solution.mean.copy()
        mean[CLOCK_BIAS] += error_m
        widened = replace(look, nuisance_m=np.full(len(look.snrs), nuisance_m))
        plane = position_density(widened, replace(solution, mean=mean), HALF_SIZE_M)
        figure.add_traces(density_figure(plane, "", "").data, index // 3 + 1, index % 3 + 1)
        rows.append(
            [
                f"{error_m:g}",
                f"{nuisance_m:g}",
                len(plane.modes),
                np.hypot(*plane.mean),
                np.trace(plane.covariance) ** 0.5,
            ]
        )
    print_table(["Common error (m)", "Nuisance (m)", "Modes", "Mean from the fix (m)", "DRMS (m)"], rows)
    frame = {"range": (-HALF_SIZE_M, HALF_SIZE_M), "showline": True, "mirror": True, "linecolor": "#bbb"}
    figure.update_layout(template="none", height=540, showlegend=False, margin={"l": 70, "r": 10, "t": 30, "b": 60})
    figure.update_annotations(font_size=13).update_xaxes(frame).update_yaxes(frame)
    save_picture(figure, ROOT / "docs" / "images" / "nuisance.png")


if __name__ == "__main__":
    main()
