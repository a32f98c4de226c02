"""Draw the received points before and after precoding."""

import numpy as np
from matplotlib.figure import Figure

from paim_torch.report.figures import render
from paim_torch.report.style import paper_style
from paim_torch.runs.precoder_views import PrecoderViews


def constellation_png(views: PrecoderViews) -> bytes:
    points = {"before": views.before, "after": views.after}
    with paper_style([]):
        figure = Figure((6.4, 3.5))
        figure.subplots_adjust(0.1, 0.12, 0.98, 0.86, 0.08)
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        reach = 1.1 * max(1.0, *(float(np.abs(some).max()) for some in points.values()))
        for axes, (title, some) in zip(panels, points.items(), strict=True):
            axes.plot(some.real, some.imag, ".")
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="In phase")
            axes.set_title(f"{title} precoding")
        panels[0].set_ylabel("Quadrature")
        figure.suptitle(f"First antenna at {views.power_dbm:g} dBm, in noise deviations", size=9)
        return render(figure, "png")
