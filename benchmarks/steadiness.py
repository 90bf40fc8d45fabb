"""How far a fit moves when one row of a real table is dropped (about 16 core-minutes; needs R).

Each of the 83 sets loses ten random rows, one at a time, and the worst change counts. The
shares are averaged over three such draws. A regression is of the first column on the others. A move
is warned of only if both fits warn.
"""

import study  # isort: skip

import warnings

import numpy as np
import real_data

import trimlik as tl

DROPPED, DRAWS = 10, 3
RIVAL = ("Another fit", "Two very different")
COV_MCD = """each <- function(x) tryCatch({
    f <- covMcd(x)
    c(f$center, sqrt(diag(f$cov) / sum(f$mcd.wt)))
}, error = function(e) rep(NA, 2 * ncol(x)))"""


def tables(name, draw):
    """The complete rows, and then each table that lacks one of them."""
    rows = real_data.numeric(name).dropna().reset_index(drop=True)
    rows = rows.set_axis([f"x{j}" for j in range(rows.shape[1])], axis=1)
    dropped = study.generator("steadiness", name, draw).choice(len(rows), DROPPED, replace=False)
    return [rows, *(rows.drop(index=row) for row in dropped)]


def ours(kind, rows):
    """Estimates, errors and widths of intervals; and whether it warns of a rival."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if kind == "regression":
            table = tl.robust_location("x0 ~ .", rows).tidy()[1 : rows.shape[1]]
        elif kind == "location":
            table = tl.robust_location(rows).tidy()[: rows.shape[1]]
        else:  # In the columns' own units, since a power may change.
            table = tl.robust_location(rows, transform="auto").quantiles(0.5)
            table = table.assign(std_error=(table.upper - table.lower) / 3.92)
    warned = any(str(each.message).startswith(RIVAL) for each in caught)
    return np.array([table.estimate, table.std_error, table.upper - table.lower]), warned


def peers(kind, frames):
    samples = [frame.to_numpy() for frame in frames]
    if kind == "covMcd":
        found = np.vstack([study.run_r(COV_MCD, part) for part in (samples[:1], samples[1:])])
        estimate, error = np.split(found, 2, axis=1)
        return np.stack([estimate, error, 3.92 * error], axis=1)
    samples = [np.insert(sample, 1, 1.0, axis=1) for sample in samples]
    found = np.vstack([study.lmrob(samples[:1]), study.lmrob(samples[1:])])[:, :, 1:]
    width = found[:, 2] - found[:, 1]
    return np.stack([found[:, 0], width / 3.92, width], axis=1)


def changes(name, kind, draw):
    frames = tables(name, draw)
    if kind in ("lmrob", "covMcd"):
        found, warned = peers(kind, frames), np.zeros(len(frames), dtype=bool)
    else:
        try:
            found, warned = map(np.array, zip(*(ours(kind, rows) for rows in frames), strict=True))
        except tl.TrimlikError:
            return None
    if not (found[0, 1] > 0).all():
        return None
    moves = np.nan_to_num(np.abs(found[1:, 0] - found[0, 0]) / found[0, 1]).max(axis=1)
    return {
        "move": moves.max(),
        "silent": moves[~(warned[0] & warned[1:])].max(initial=0),
        "width change": np.exp(np.nanmax(np.abs(np.log(found[1:, 2] / found[0, 2])))),
        "warns": warned[0],
        "widths": found[0, 2],
    }


def summary(found, lmrob=None):
    fitted = {name: each for name, each in found.items() if each}
    limits = {"move": 1, "silent": 1, "width change": 1.5, "warns": 0}
    shares = [
        np.mean([each[key] > most for each in fitted.values()]) for key, most in limits.items()
    ]
    both = [name for name in fitted if lmrob and lmrob[name]]
    ratios = [np.median(fitted[name]["widths"] / lmrob[name]["widths"]) for name in both]
    wider = np.mean(np.greater(ratios, 1.5)) if ratios else np.nan
    return [len(fitted) // DRAWS, *(study.share(value, digits=0) for value in (*shares, wider))]


def main():
    kinds = "regression", "lmrob", "location", "transform", "covMcd"
    cases = [(name, draw) for name in real_data.COLUMNS for draw in range(DRAWS)]
    found = study.run("steadiness", changes, [(n, kind, d) for kind in kinds for n, d in cases])
    by_kind = {kind: {(n, d): found[n, kind, d] for n, d in cases} for kind in kinds}
    labels = {"transform": '`transform="auto"`', "lmrob": "`lmrob`", "covMcd": "`covMcd`"}
    rows = [
        [
            labels.get(kind, kind.capitalize()),
            *summary(own, kind == "regression" and by_kind["lmrob"]),
        ]
        for kind, own in by_kind.items()
    ]
    header = ["Fit", "Sets fitted", "Moves over one error (%)", "And does not warn (%)"]
    header += [
        "A width changes 1.5-fold (%)",
        "Warns of a rival (%)",
        "1.5 times lmrob's width (%)",
    ]
    study.publish("steadiness", header, rows)


if __name__ == "__main__":
    main()
