"""Diagnostics of whether a generalised linear model suits its rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._core.fields import schema
from ..._core.linalg import Array
from ..._core.rows import Block
from ..._engine.by_distribution import normal_score
from ..._input.recipe import Recipe
from ..._input.wording import quoted, spelled
from ..._present.blocks import Note
from ..._present.tables import Report, frame_table
from ..linear.checks.report import ModelCheck
from .equations import GLM, BinomialModel, NegativeBinomialModel, trials_of

# A diagnostic matters if it is beyond chance at this level, and at least this large.
_LEVEL = 0.002
_LEAST = {"overdispersion": 1.3, "excess zeros": 0.03, "curvature": 0.1, "many flagged": 0.2}
_MEASURES = {
    "overdispersion": "variance is {:.2f} times the family's",
    "excess zeros": "{:+.1%} of rows beyond those expected",
    "curvature": "a curve of {:.2f} on the link's scale",
    "many flagged": "{:.0%} of rows flagged",
}


@schema("sign=diagnostic term size pvalue matters")
class Finding(NamedTuple):
    diagnostic: str
    term: str
    size: float
    pvalue: float
    matters: bool


def _finding(diagnostic: str, size: float, score: float, term: str = "") -> Finding:
    pvalue = float(special.ndtr(-score))
    return Finding(
        diagnostic, term, float(size), pvalue, bool(pvalue < _LEVEL and size > _LEAST[diagnostic])
    )


@np.errstate(all="ignore")
def findings(model: GLM, recipe: Recipe, sample: Block, flagged: Array) -> Iterator[Finding]:
    share = float(flagged.mean())
    yield Finding("many flagged", "", share, np.nan, share > _LEAST["many flagged"])
    values, means = sample.responses[:, 0], model.mean(model.predictor(sample))
    ordinary = model.farness(sample) < 0.5
    if isinstance(model, NegativeBinomialModel):
        # Zeros that are flagged count too, since the model may flag them for being zeros.
        own = model.distribution(sample, model.predictor(sample), model.logs)
        chances = np.exp(own.logpdf(np.zeros(len(sample))))[ordinary]
        excess = (values[ordinary] == 0).sum() - chances.sum()
        yield _finding(
            "excess zeros", excess / len(chances), excess / np.sqrt(chances @ (1 - chances) + 1)
        )
    kept = ordinary & ~flagged
    if isinstance(model, NegativeBinomialModel) or np.any(trials_of(sample) > 1):
        variances = means if model.kind == "poisson" else model.variance(sample, means)
        squares = ((values - means) ** 2 / variances)[kept]
        ratio = squares.sum() / max(len(squares) - model.terms, 1)
        found = _finding(
            "overdispersion", ratio, (ratio - 1) / squares.std() * np.sqrt(len(squares))
        )
        # The other models weigh and judge their rows by the dispersion that they show.
        yield found._replace(matters=found.matters and isinstance(model, BinomialModel))
    yield from _curvature(model, recipe, sample.take(kept))


def _curvature(model: GLM, recipe: Recipe, block: Block) -> Iterator[Finding]:
    """The score test of a square for each straight line, with the sandwich's variance."""
    weights, scores, information = model.row_terms(block, model.predictor(block), model.logs)
    scores, precisions = np.nan_to_num([weights * scores[0], weights * information[0, 0]])
    x, roots = block.design_rows @ model.design_root, np.sqrt(precisions)
    found = []
    for term, column in recipe.design.straight.items():
        own = block.design_rows[:, column]
        square = ((own - own.mean()) / own.std()) ** 2
        if len(np.unique(own)) < 3:
            continue
        square -= x @ np.linalg.lstsq(x * roots[:, None], square * roots, rcond=None)[0]
        total, parts = square @ scores, square * scores
        size = abs(total) / np.sqrt(precisions @ square**2 * precisions.sum())
        found.append(_finding("curvature", size, abs(total) / np.sqrt(parts @ parts), term))
    if found:
        worst = min(found, key=lambda each: each.pvalue)
        pvalue = min(2 * len(found) * worst.pvalue, 1.0)
        yield worst._replace(pvalue=pvalue, matters=worst.matters and pvalue < _LEVEL)


def advice(finding: Finding, recipe: Recipe) -> str:
    term = spelled(finding.term) if finding.term in recipe.columns else finding.term
    return {
        "curvature": f"The predictor is not a straight line in {quoted(finding.term)}, so that "
        f"slope is only an average. Let it bend: write ns({term}, df=3) in its place.",
        "excess zeros": f"There are more zeros than the model gives, by {finding.size:.0%} of the "
        "rows. Flags and prediction intervals are then wrong, and zeros may be trimmed. Fit "
        'whether a count is zero apart, with I(y > 0) and family="binomial". For the mean of all '
        "the rows, use trim=1e-9.",
        "overdispersion": f"The shares vary {finding.size:.1f} times as much as binomial ones. The "
        "errors allow for that, but good rows are trimmed and flagged. Use trim=1e-9 to keep them.",
        "many flagged": f"{finding.size:.0%} of the rows are flagged, and the estimates describe "
        "only the others. Unless you expect so many errors, look for a missing term or a second "
        "group.",
    }[finding.diagnostic]


@dataclass(frozen=True, repr=False, eq=False)
class GLMCheck(ModelCheck):
    def _report(self) -> Report:
        sizes = zip(self.table.index.get_level_values(-1), self.table["size"], strict=True)
        shown = self.table.assign(
            size=[_MEASURES[diagnostic].format(size) for diagnostic, size in sizes]
        )
        note = "A finding matters only if it is significant, and large enough to change the result."
        table = frame_table(shown.rename(columns={"size": "found"}), pvalues=["pvalue"], note=note)
        notes = [Note(text, warning=True) for text in self.advice]
        return Report(
            "Model check", [table, *(notes or [Note("Nothing here speaks against the model.")])]
        )


@np.errstate(all="ignore")
def quantile_residuals(group: Any, block: Block) -> Array:
    """Dunn and Smyth's (1996). A count's is drawn within its own probability, always alike."""
    model = group.estimate
    lower, upper = model.tails(block, model.predictor(block), model.logs)
    # A child stream, since rows that were simulated from the same seed would share the draws.
    stream = np.random.default_rng(0).spawn(1)[0]
    own, draws = np.maximum(lower + upper - 1, 0), stream.random(len(block))
    return normal_score(lower - own * draws, upper - own * (1 - draws))
