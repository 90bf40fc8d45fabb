"""Draw the README's figure: python docs/figure.py"""

from pathlib import Path

import trimlik as tl

if __name__ == "__main__":
    fit = tl.robust_location(tl.datasets.load("statecrime")[["violent", "murder", "poverty"]])
    figure = fit.plot("pairs", columns=["poverty", "violent"], label=7)[0, 0].figure
    figure.set_size_inches(6, 3.6)
    # A test compares the description with today's fit, to notice when the figure is stale.
    described = {"Description": str(fit.correlations())}
    figure.savefig(Path(__file__).with_name("statecrime.png"), dpi=100, metadata=described)
