"""Contrasts and tests of groups, and slopes under bad leverage (about 6 core-minutes)."""

import study  # isort: skip

import numpy as np
import pandas as pd

import trimlik as tl

SIZES = ((15, 15, 15), (15, 30, 60), (100, 100, 100), (100, 200, 400))
CELLS = [(sizes, p, share, False) for sizes in SIZES for p in (1, 3) for share in (0, 0.3)]
CELLS += [(sizes, 3, share, True) for sizes in SIZES[:3] for share in (0, 0.3)]


def groups(sizes, p, share, apart):
    rng, found = study.generator("groups", sizes, p, share, apart), []
    for _ in range(600):
        table = pd.DataFrame(rng.standard_normal((sum(sizes), p))).add_prefix("y")
        table.iloc[: int(share * sizes[0])] += 100
        responses = " + ".join(table)
        table["g"] = np.repeat(list("uvw"), sizes)
        fit = tl.robust_location(responses + " ~ g" * (not apart), table, by="g" if apart else None)
        each, every = (fit.contrasts(simultaneous=both) for both in (False, True))
        together = study.coverage(every["lower"], every["upper"], 0)
        found.append(
            [
                study.coverage(each["lower"], each["upper"], 0).mean(),
                together.real.all() + 1j * together.imag.mean(),
                fit.anova()["pvalue"].iloc[0] < 0.05,
                fit.test_equal_scatter().pvalue < 0.05 if apart else np.nan,
            ]
        )
    return np.mean(found, axis=0)


def leverage(shift):
    """A quarter of 200 rows are moved along one covariate, and keep their response."""
    rng, kept, shares = study.generator("leverage", shift), 0, []
    for _ in range(100):
        table = pd.DataFrame(rng.standard_normal((200, 4)), columns=list("yuvw"))
        table["y"] += table.u + table.v + table.w
        table.loc[:49, "u"] += shift
        fit = tl.robust_location("y ~ u + v + w", table)
        kept += (np.abs(fit.coef["y"][1:] - 1) < 0.4).all()
        shares.append(fit.contamination)
    return [shift, kept, f"{np.mean(shares):.3f}"]


if __name__ == "__main__":
    rows = []
    for (sizes, p, share, apart), rates in study.run("groups", groups, CELLS).items():
        row = ["`by=`" if apart else "`~ g`", ", ".join(map(str, sizes)), p, round(100 * share)]
        row += [study.share(rate) for rate in rates[:2]]
        rows.append(row + [study.share(rate) for rate in rates[2:]])
    header = ["Fit", "Group sizes", "Responses", "Bad in the first (%)", "Each contrast (%)"]
    study.publish("groups", [*header, "All at once (%)", "anova() (%)", "Equal scatter (%)"], rows)
    rows = study.run("leverage", leverage, [(5,), (6,), (7,), (10,), (100,)]).values()
    study.publish(
        "leverage", ["Shift (standard units)", "Slopes kept, of 100", "Mean contamination"], rows
    )
