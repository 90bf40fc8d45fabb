"""The result of `robust_pca`. It is read-only, computes on demand, and delegates."""

from typing import Any, Literal

import pandas as pd

from ..._core.errors import TrimlikError
from ..._core.options import checked_share
from ..._present.frames import Frame
from ..._present.tables import Report
from ..._results.drawing import draw
from ..._results.screening import flags, screened
from ..._results.stored import Stored, lazy_on_dask
from ...inference._pvalues import checked_adjustment
from . import tables
from .base import Model, component_names


class PrincipalComponents(Stored):
    """Components, from `robust_pca`, `Results.pca` or `load`.

    Row-wise results cover all the caller's rows, in their order.

    Examples
    --------
    >>> import trimlik as tl
    >>> crime = tl.datasets.load("statecrime")[["violent", "murder", "poverty", "single"]]
    >>> pca = tl.robust_pca(crime, n_components=2, scale=True)
    >>> pca.loadings.columns.tolist()
    ['PC1', 'PC2']
    >>> pca.screen()["pvalue"].idxmin()
    'District of Columbia'
    """

    _result, _holds = "components", Model

    @property
    def _model(self) -> Model:
        return self._record

    @property
    def loadings(self) -> pd.DataFrame:
        """Columns by components. Each has length 1, and its largest loading is positive."""
        model = self._model
        return pd.DataFrame(model.loadings, model.names.copy(), component_names(model.k), copy=True)

    @property
    def variances(self) -> pd.Series:
        """The good rows' variance along each component. For other families, that of Σ."""
        model = self._model
        return pd.Series(tables.variances(model), component_names(model.k), name="variance")

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the columns, in their own units.

        For a wide table it is that of the components, plus each column's remaining variance.
        """
        return self._model.covariance()

    @property
    def scores(self) -> pd.DataFrame:
        """Each fitted row's place along the components. NaN if it was dropped."""
        return self._scores(None, "scores")

    @property
    def outliers(self) -> pd.Series:
        """Whether each fitted row is flagged, at a false discovery rate of 5%."""
        sample = self._model.sample(None, "outliers")
        flagged = flags(self._model.judged(sample).pvalue)
        return pd.Series(sample.spread(flagged, False), sample.labels, name="outlier")

    @lazy_on_dask
    def transform(self, new: Any) -> pd.DataFrame:
        """The scores of new rows.

        Parameters
        ----------
        new : frame
            Its columns are matched by name.

        Returns
        -------
        DataFrame
            Rows by components.
        """
        return self._scores(new, "transform()")

    def _scores(self, new: Any, what: str) -> pd.DataFrame:
        sample = self._model.sample(new, what, weighing=False)
        return sample.frame(self._model.scores(sample.block), component_names(self._model.k))

    def contributions(self, new: Any = None) -> pd.DataFrame:
        """Each column's part of each row's squared distance under `covariance`.

        Parameters
        ----------
        new : frame, optional
            Rows to take in place of the fitted ones.

        Returns
        -------
        DataFrame
            Rows by columns.
        """
        sample = self._model.sample(new, "contributions()", fewest=1)
        return sample.frame(self._model.contributions(sample.block), self._model.names.copy())

    @lazy_on_dask
    def screen(
        self,
        new: Any = None,
        alpha: float = 0.05,
        adjust: Literal["fdr", "holm", "none"] | None = None,
        *,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Judge new rows, or the fitted ones. An incomplete new row is judged on its other cells.

        Parameters
        ----------
        new : frame, optional
            Rows to take in place of the fitted ones.
        alpha : float
            Without `adjust`, this share of good rows is flagged.
        adjust : {"fdr", "holm", "none"} or None
            "fdr" is Benjamini and Hochberg's false discovery rate, and "holm" a family-wise level.
        weights : column name or array, optional
            For a fit with weights: those of the new rows, unless they have the same column.

        Returns
        -------
        DataFrame
            Each row's ``score_distance`` within the components and its ``orthogonal_distance``
            from them, a p-value for each, and a ``pvalue`` for the row as a whole. That says
            whether it is an ``outlier``, and if so it gets the columns ``responsible``.
        """
        level, rule = checked_share("alpha", alpha), checked_adjustment(adjust)
        if new is None and weights is not None:
            raise TrimlikError("weights= goes with new rows. The fitted ones have their own.")
        model = self._model
        sample = model.sample(new, "screen()", weights=weights, fewest=1, judging=True)
        table = pd.DataFrame(model.judged(sample)._asdict())
        return screened(
            sample, table, level, rule, lambda rows: model.responsible(sample.block.take(rows))
        )

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each variance, share, cumulative share and loading, with its error and limits.

        A wide table's errors and limits are NaN.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 − alpha.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper``.
        """
        table = tables.tidy(self._model, checked_share("alpha", alpha))
        note = f"Limits are of {100 * (1 - alpha):g}% intervals."
        return Frame._of(table, "Components", self._model.no_intervals or note)

    def summary(self, alpha: float = 0.05) -> Report:
        """The whole fit on one page.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 − alpha.

        Returns
        -------
        Report
            It prints, and has ``as_html()`` and ``as_latex()``.
        """
        return tables.summary(self._model, checked_share("alpha", alpha))

    def plot(self, kind: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw a page of four plots, or one `kind`. Returns the Axes, or an array of them.

        Plots of rows take ``label=5``, the number of worst rows to name, and ``new=``, to draw
        new rows in place of the fitted ones. Components are numbered from 1.

        ``"scree"``, with ``alpha=``
            Each component's share of the variance, with its interval.
        ``"biplot"``, with ``components=(1, 2)``
            The rows' scores, and arrows for the columns that load most.
        ``"loadings"``, with ``components=`` and ``alpha=``
            Loadings with their intervals; or as curves, if there are many columns.
        ``"outlier_map"``
            Orthogonal against score distance, with the 2.5% cut-off of each.
        ``"contributions"``, with ``rows=``
            The columns' parts of the squared distance, for the worst rows or those given by label.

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

        return draw(plotting.KINDS, kind, options, self._model, ax)

    def _report(self) -> Report:
        return tables.brief(self._model)

    def _without_rows(self) -> Model:
        return self._model.without_rows()
