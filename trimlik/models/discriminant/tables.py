"""The tables of a discriminant analysis, and its summary."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.fields import schema
from ..._core.linalg import Array
from ..._input.wording import listing
from ..._present.blocks import Facts, Note, Section, Table
from ..._present.frames import Frame
from ..._present.numbers import Percent
from ..._present.tables import Report, frame_table
from ..._results import rowwise
from ..._results.screening import Sample, flags, screened
from .classes import Classes

# A row looks mislabelled if its own class is this improbable, and another's p-value is over it.
DOUBT = 0.01
_MANY_FLAGGED = 0.25
_MOST_ROWS, _MOST_CLASSES = 10, 24


@schema("confusion flagged")
@dataclass(frozen=True, eq=False)
class Checks:
    """What a summary needs from the rows, so that a stored fit can do without them."""

    confusion: Array
    """Given classes by predicted ones."""
    flagged: Array
    """How many rows of each class are outliers in it."""

    @classmethod
    def of(cls, classes: Classes) -> "Checks":
        count, codes = len(classes.levels), classes.codes
        cells = np.bincount(codes * count + classes.left_out().argmax(axis=1), minlength=count**2)
        flagged = np.bincount(codes[outlying(classes)], minlength=count)
        return cls(cells.reshape(count, count), flagged)


def outlying(classes: Classes) -> Array:
    """Whether each fitted row is flagged in its own class."""
    return flags(classes.pvalues(classes.sample(None, "This"), classes.codes))


def screen(classes: Classes, sample: Sample, alpha: float, adjust: str) -> Frame:
    block, rows = sample.block, np.arange(len(sample.block))
    probabilities, codes = classes.probabilities(block), range(len(classes.each))
    pvalues = np.column_stack([classes.pvalues(sample, np.full(len(rows), code)) for code in codes])
    distances, predicted = classes.distances(block), probabilities.argmax(axis=1)
    # Far enough out, every p-value is zero.
    nearest = np.lexsort([distances, -pvalues])[:, 0]
    table = {
        "predicted": classes.levels[predicted],
        "probability": probabilities[rows, predicted],
        "nearest": classes.levels[nearest],
        "distance": distances[rows, nearest],
        "pvalue": pvalues[rows, nearest],
    }

    def responsible(flagged: Array) -> list[str]:
        """Against the class that the fewest columns keep a row from; the nearest, in a tie."""
        odd = block.take(flagged)
        named = [rowwise.responsible(each.group, each.holding(odd)) for each in classes.each]
        return [
            min(texts[code], *texts, key=lambda text: text.count("(high)") + text.count("(low)"))
            for code, texts in zip(nearest[flagged], zip(*named, strict=True), strict=True)
        ]

    return screened(sample, pd.DataFrame(table), alpha, adjust, responsible)


def mislabelled(classes: Classes) -> Frame:
    sample = classes.sample(None, "mislabelled()")
    probabilities, rows = classes.left_out(), np.arange(len(sample.block))
    given, predicted = classes.codes, probabilities.argmax(axis=1)
    table = pd.DataFrame(
        {
            "given": classes.levels[given],
            "predicted": classes.levels[predicted],
            "probability": probabilities[rows, predicted],
            "pvalue": classes.pvalues(sample, predicted),
        }
    ).set_axis(sample.labels[sample.used])
    own = probabilities[rows, given]
    doubtful = np.flatnonzero((own < DOUBT) & (predicted != given) & (table["pvalue"] > DOUBT))
    note = (
        f"{len(doubtful):,} of {len(rows):,} rows. With the row left out, its given class has a "
        f"probability under {DOUBT:.0%}, and it is ordinary in the predicted one."
    )
    table = table.iloc[doubtful[np.argsort(own[doubtful], kind="stable")]]
    return Frame._of(table, "Rows that look mislabelled", note)


def confusion(classes: Classes, checks: Checks) -> Frame:
    labels = classes.levels.rename("given"), classes.levels.rename("predicted")
    note = "Each row was classified with itself left out. The columns are the predicted classes."
    return Frame._of(pd.DataFrame(checks.confusion, *labels, copy=True), "Confusion table", note)


def location(classes: Classes) -> pd.DataFrame:
    centres = [each.centre for each in classes.each]
    return pd.DataFrame(centres, classes.levels.copy(), classes.groups.recipe.names.copy())


def brief(classes: Classes, checks: Checks) -> Report:
    table = _classes(classes, checks, " summary() has the rest.")
    return Report(_title(classes), [_facts(classes, checks), table])


def summary(classes: Classes, checks: Checks) -> Report:
    shown = slice(_MOST_CLASSES)
    centres = location(classes).iloc[shown].T.rename_axis([None])
    counts = confusion(classes, checks)
    blocks: list[Section] = [
        _facts(classes, checks),
        _classes(classes, checks, ""),
        frame_table(centres, "Location", full="location", max_rows=_MOST_CLASSES),
        frame_table(
            counts.iloc[:, shown],
            counts._title,
            note=counts._note,
            full="confusion()",
            max_rows=_MOST_CLASSES,
        ),
    ]
    if classes.groups.source is not None:
        rows = mislabelled(classes)
        options = {"note": rows._note, "full": "mislabelled()", "max_rows": _MOST_ROWS}
        blocks.append(
            frame_table(rows, rows._title, {}, ["pvalue"], **options)
            if len(rows)
            else Note("No row looks mislabelled.")
        )
    warnings = [text for group in classes.groups.by_level.values() for text in group.warnings]
    split = checks.flagged > _MANY_FLAGGED * checks.confusion.sum(axis=1)
    if split.any():
        warnings.append(
            f"Over {_MANY_FLAGGED:.0%} of the rows of {listing(classes.levels[split])} are "
            "flagged. If they are a group of their own rather than mistakes, rows like them will "
            "be classified badly: give them a label of their own."
        )
    return Report(_title(classes), blocks + [Note(text, warning=True) for text in warnings])


def _title(classes: Classes) -> str:
    return f"Robust {'linear' if classes.linear else 'quadratic'} discriminant analysis"


def _facts(classes: Classes, checks: Checks) -> Facts:
    used, groups = int(checks.confusion.sum()), classes.groups
    families = (repr(each.group.estimate.family).removesuffix("()") for each in classes.each)
    wrong = used - int(checks.confusion.trace())
    return Facts(
        [
            ("Formula", classes.formula),
            ("Family", ", ".join(dict.fromkeys(families))),
            ("Rows", f"{used:,} used, {groups.total - used:,} dropped as missing"),
            ("Cross-validated error", f"{Percent(wrong / used)} ({wrong:,} of the rows used)"),
        ]
    )


def _classes(classes: Classes, checks: Checks, more: str) -> Table:
    counts = checks.confusion.sum(axis=1)
    errors = map(Percent, 1 - checks.confusion.diagonal() / counts)
    parts = classes.levels, counts, checks.flagged, map(Percent, classes.priors), errors
    header = [str(classes.name), "rows", "flagged", "prior", "error"]
    note = "Flagged rows are outliers in their own class, at a false discovery rate of 5%." + more
    rows = list(zip(*parts, strict=True))
    return Table("Classes", header, rows, note=note, max_rows=_MOST_CLASSES)
