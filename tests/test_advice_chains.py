"""Every suggested call runs and differs from those before it, and the suggestions end."""

import ast
import os

import numpy as np
import pandas as pd
import pytest
from advised import outcome, run

LONGEST = 7
SHAPES = {
    "plain": lambda z, t: z,
    "skewed": lambda z, t: np.exp(z),
    "heavy": lambda z, t: z / np.sqrt(t.chi / 3),
    "curved": lambda z, t: z + t.x**2,
    "curved in three doses": lambda z, t: z + 2 * (t.dose - 1) ** 2,
    "fanned": lambda z, t: z * np.exp(t.x / 2),
    "grouped": lambda z, t: z + 7 * (t.kind == "q"),
    "clustered": lambda z, t: z + t.of_site,
    "serial": lambda z, t: pd.Series(z).ewm(alpha=0.4).mean(),
    "floored": lambda z, t: np.maximum(z + 5, 4.5),
    "mostly floored": lambda z, t: np.maximum(z + 5, 5.3),
    "mostly zero": lambda z, t: np.exp(z) * (t.chi > 4),
    "count": lambda z, t: np.floor(np.exp(z / 2 - 0.2)),
    "binary": lambda z, t: 1 * (z > 0.5),
    "non-detects": lambda z, t: [f"{v:.3f}" if v > 4.3 else "<4.3" for v in z + 5],
    "text": lambda z, t: np.where(t.chi > 2, "yes", "no"),
}
LEFT = ["a", "a", "a + b", "a + b + c", "a + b + c + total"]
RIGHT = ["", "", " ~ x", " ~ x + g", " ~ x * g + dose", " ~ x + I(x**2)", " ~ x + C(pair)"]
OPTIONS = [
    *[""] * 4,
    ', cluster="site"',
    ', cluster="pair"',
    ", lags=2",
    ', weights="w"',
    ', by="half"',
    ', spread="~ x"',
    ', transform={"a": "auto"}',
    ", censored=True",
    ", cellwise=True",
    ', missing="keep"',
    ', shrinkage="auto"',
    ", family=tl.StudentT(5)",
    ', method="restricted", min_probability=0.6',
    ', edge="hard", trim="auto"',
    ', cov_type="sandwich", start="s"',
]


def case(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([120, 240])
    site = rng.permutation(n) // 6
    parts = pd.DataFrame({"x": rng.normal(size=n), "dose": rng.integers(3, size=n), "site": site})
    parts = parts.assign(g=rng.choice(list("uvw"), n), kind=rng.choice(list("ppq"), n))
    parts = parts.assign(pair=rng.permutation(n) // 2, half=np.arange(n) % 2, w=1 + rng.random(n))
    hidden = parts.assign(chi=rng.chisquare(3, n), of_site=rng.normal(size=n)[site])
    shapes = rng.choice(list(SHAPES), 2)
    a, b = (SHAPES[shape](rng.normal(size=n), hidden) for shape in shapes)
    table = parts.assign(a=a, b=b, c=rng.normal(size=n))
    table["total"] = 2 * table.c + 1
    left, right, options = (rng.choice(each) for each in (LEFT, RIGHT, OPTIONS))
    if left == "a" and rng.random() < 0.2:
        right, options = " ~ x + (1 | site)", ""
    door = "robust_location"
    if left != "a" and not any(
        name in options for name in ("by=", "weights", "spread", "censored")
    ):
        door = rng.choice([door, door, door, "robust_pca", "robust_discriminant"])
    formula = f"g ~ {left}" if door == "robust_discriminant" else left + right
    return f'{door}("{formula}", data=df{options})', table


def parts_of(code):
    """Parsing and compiling refuse an option that is given twice."""
    compile(code, "advice", "eval")
    call = ast.parse(code, mode="eval").body
    return ast.unparse(call.args[0]), {each.arg: ast.unparse(each.value) for each in call.keywords}


def chain(code, table, before=()):
    """Follow every suggestion, and return how many there were."""
    result, suggested = outcome(code, table)
    path = "\n".join([*before, code])
    assert not (before and isinstance(result, Exception)), f"{path}\n{result}"
    count = 0
    for call in dict.fromkeys(suggested):
        if call.startswith("sm."):
            assert np.isfinite(run(call, table).bse).all(), f"{path}\n{call}"
        elif call.startswith("robust_"):
            assert call.partition("(")[0] in (code.partition("(")[0], "robust_regression"), (
                f"{path}\n{call}"
            )
            assert parts_of(call) not in map(parts_of, [*before, code]), f"{path}\n{call}"
            assert len(before) < LONGEST, path
            # The next advice calls whatever was passed df.
            rows = table
            if not isinstance(result, Exception):
                rows = run(parts_of(code)[1].get("data", "df"), table)
            count += chain(call, rows, (*before, code))
        count += 1
    return count


@pytest.mark.parametrize("first", range(0, int(os.environ.get("TRIMLIK_CHAINS", 80)), 10))
def test_each_suggested_call_runs_and_the_chain_ends(first):
    assert sum(chain(*case(seed)) for seed in range(first, first + 10)) >= 3
