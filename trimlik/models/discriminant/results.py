"""The result of `robust_discriminant`. It is read-only, and delegates."""

from typing import Any, Literal, NamedTuple

import pandas as pd

from ..._core.fields import schema
from ..._core.options import checked_share
from ..._present.tables import Report
from ..._results.drawing import draw
from ..._results.stored import Stored, lazy_on_dask
from ...inference._pvalues import checked_adjustment
from . import tables
from .classes import Classes


@schema("classes checks")
class Classifier(NamedTuple):
    classes: Classes
    checks: tables.Checks


class Discriminant(Stored):
    """A classifier, from `robust_discriminant` or `load`.

    New rows are matched by column name, and need no class. Without new rows, a method takes the
    fitted ones. A row that lacks a value gets NaN, unless the fit has ``missing="keep"``.

    Examples
    --------
    >>> import trimlik as tl
    >>> penguins = tl.datasets.load("penguins")
    >>> fit = tl.robust_discriminant("species ~ bill_length_mm + flipper_length_mm", penguins)
    >>> new = {"bill_length_mm": [39, 47, 20], "flipper_length_mm": [190, 217, 260]}
    >>> fit.screen(new)[["nearest", "outlier"]].values.tolist()
    [['Adelie', False], ['Gentoo', False], ['Gentoo', True]]
    """

    _result, _holds = "discriminant", Classifier

    @property
    def _classes(self) -> Classes:
        return self._record.classes

    @property
    def location(self) -> pd.DataFrame:
        """The centre of each class's good rows."""
        return tables.location(self._classes)

    @property
    def priors(self) -> pd.Series:
        """Each class's probability before a row is seen."""
        return pd.Series(self._classes.priors, self._classes.levels.copy(), name="prior", copy=True)

    @lazy_on_dask
    def predict(self, new: Any = None) -> pd.Series:
        """Each row's most probable class. `screen` says whether it is of any class at all.

        Parameters
        ----------
        new : frame, optional
            Rows to take in place of the fitted ones.

        Returns
        -------
        Series
        """
        classes, sample = self._classes, self._classes.sample(new, "predict()")
        codes = sample.spread(classes.probabilities(sample.block).argmax(axis=1), -1)
        return pd.Series(classes.levels, name=classes.name).reindex(codes).set_axis(sample.labels)

    @lazy_on_dask
    def predict_proba(self, new: Any = None) -> pd.DataFrame:
        """The posterior probabilities.

        Parameters
        ----------
        new : frame, optional
            Rows to take in place of the fitted ones.

        Returns
        -------
        DataFrame
            Rows by classes.
        """
        classes, sample = self._classes, self._classes.sample(new, "predict_proba()")
        return sample.frame(classes.probabilities(sample.block), classes.levels.copy())

    @lazy_on_dask
    def screen(
        self,
        new: Any = None,
        alpha: float = 0.05,
        adjust: Literal["fdr", "holm", "none"] | None = None,
    ) -> pd.DataFrame:
        """Classify rows, and mark those that belong to no class.

        Parameters
        ----------
        new : frame, optional
            Rows to take in place of the fitted ones. One that is incomplete is judged
            on its other cells.
        alpha : float
            Without `adjust`, at most this share of good rows is flagged.
        adjust : {"fdr", "holm", "none"} or None
            "fdr" is Benjamini and Hochberg's false discovery rate, and "holm" a family-wise level.

        Returns
        -------
        DataFrame
            Each row's ``predicted`` class and that class's ``probability``; then the ``nearest``
            class, in which it is least surprising, with its ``distance`` and ``pvalue`` there. It
            is an ``outlier`` if even that class rejects it, and then gets the columns
            ``responsible``.
        """
        level, rule = checked_share("alpha", alpha), checked_adjustment(adjust)
        sample = self._classes.sample(new, "screen()", judging=True)
        return tables.screen(self._classes, sample, level, rule)

    def confusion(self) -> pd.DataFrame:
        """How the fitted rows are classified, each left out in turn.

        Returns
        -------
        DataFrame
            Counts, by given class and predicted one.
        """
        return tables.confusion(*self._record)

    def mislabelled(self) -> pd.DataFrame:
        """The fitted rows that look like ordinary members of another class, the surest first.

        Returns
        -------
        DataFrame
            The ``probability`` and ``pvalue`` are those of the predicted class.
        """
        return tables.mislabelled(self._classes)

    def summary(self) -> Report:
        """The whole fit on one page.

        Returns
        -------
        Report
            It prints, and has ``as_html()`` and ``as_latex()``.
        """
        return tables.summary(*self._record)

    def plot(self, kind: str = "scores", *, ax: Any = None, **options: Any) -> Any:
        """Draw one `kind` of plot, and return its Axes.

        Plots of rows take ``label=5``, the number of worst rows to name.

        ``"scores"``
            The rows along the two directions that best part the classes, or the one direction
            if there are two classes, with an ellipse for each class.
        ``"class_map"``
            How probable another class is for each row, against its distance in its own.
        ``"confusion"``
            The cross-validated confusion table, as a heat map.

        Parameters
        ----------
        kind : str, optional
            One of those above.
        ax : Axes, optional
            Where to draw.
        **options
            Those of that kind.

        Returns
        -------
        Axes, or an array of them
        """
        from . import plotting

        return draw(plotting.KINDS, kind, options, *self._record, ax)

    def _report(self) -> Report:
        return tables.brief(*self._record)
