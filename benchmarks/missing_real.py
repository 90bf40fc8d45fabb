"""Keeping incomplete rows, and setting cells aside, on real data (about 3 core-minutes).

Nothing is known about the values that real gaps hide. So a twentieth of the observed cells are
hidden as well, and imputed; or moved by 6 robust standard deviations, and looked for.
"""

import study  # isort: skip

import numpy as np
import real_data
from scipy import stats

import trimlik as tl

MOST_ROWS, SEEDS = 2000, 3
OPTIONS = {"drop": {"edge": "soft"}, "keep": {"missing": "keep"}, "cellwise": {"cellwise": True}}


def rows_of(name):
    frame = real_data.numeric(name).dropna(how="all").reset_index(drop=True)
    return frame.sample(min(len(frame), MOST_ROWS), random_state=0).sort_index()


def job(name, kind):
    frame, options = rows_of(name), OPTIONS[kind]
    chosen = (study.generator("gaps real", name).random(frame.shape) < 0.05) & frame.notna()
    spreads = stats.median_abs_deviation(frame, scale="normal", nan_policy="omit")
    spreads = np.where(spreads > 0, spreads, frame.std())
    try:
        fits = [tl.robust_location(".", frame, rng=seed, **options) for seed in range(SEEDS)]
        fits[0].summary()
        hidden = tl.robust_location(".", frame.mask(chosen), **options)
        spoiled = tl.robust_location(".", frame + chosen * 6 * spreads, **options)
    except tl.TrimlikError as error:
        return {"refused": str(error)}
    fit, p = fits[0], frame.shape[1]
    errors = [
        ((guess - frame).abs() / spreads).to_numpy()[chosen]
        for guess in (hidden.impute(), frame.median())
    ]
    ratio = np.linalg.solve(fit.scatter, spoiled.scatter)
    return {
        "used": fit.nobs / len(frame),
        "errors": np.median(fit.bse[:p] / spreads),
        "seeds": max(((other.params - fit.params) / fit.bse).abs().max() for other in fits),
        "imputed": errors[0].mean() / errors[1].mean(),
        "moved": np.trace(ratio) - np.linalg.slogdet(ratio)[1] - p,
        "found": spoiled.cell_outliers.to_numpy()[chosen].mean(),
        "flagged": fit.cell_outliers.to_numpy().sum() / frame.count().sum(),
    }


def main():
    names = list(real_data.COLUMNS)
    gappy = [name for name in names if rows_of(name).isna().any(axis=1).mean() >= 0.02]
    found = study.run("missing_real", job, [(name, kind) for name in names for kind in OPTIONS])
    rows = []
    for title, chosen in ("With missing values in 2% of the rows or more", gappy), ("All", names):
        common = [n for n in chosen if not any("refused" in found[n, kind] for kind in OPTIONS)]
        for kind in OPTIONS:
            fitted = [found[n, kind] for n in chosen if "refused" not in found[n, kind]]
            middle = {key: np.median([found[n, kind][key] for n in common]) for key in fitted[0]}
            errors = np.median(
                [found[n, kind]["errors"] / found[n, "drop"]["errors"] for n in common]
            )
            row = [title, kind, len(chosen), len(fitted), sum(f["seeds"] < 0.25 for f in fitted)]
            row += [study.share(middle["used"]), f"{errors:.2f}", f"{middle['imputed']:.2f}"]
            rows.append(
                [
                    *row,
                    f"{middle['moved']:.3f}",
                    *(study.share(middle[key]) for key in ("found", "flagged")),
                ]
            )
    header = ["Sets", "Fit", "Tried", "Fitted", "Seeds agree", "Rows used (%)"]
    header += ["Errors of means, over drop's", "Error of imputing, over the median's"]
    header += ["Loss from moved cells", "Moved cells flagged (%)", "Cells flagged before (%)"]
    study.publish("missing_real", header, rows)
    for (name, kind), result in found.items():
        if "refused" in result or result["seeds"] >= 0.25:
            print(
                name,
                kind,
                str(result.get("refused") or f"seeds differ by {result['seeds']:.2f}")[:170],
            )


if __name__ == "__main__":
    main()
