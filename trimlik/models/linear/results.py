"""The result of a fit with a centre and a scatter."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import pandas as pd

from ..._core.ellipsoid import Ellipsoid
from ..._core.errors import InapplicableError, TrimlikError
from ..._core.options import checked_choice
from ..._input.wording import counted
from ..._present.frames import Frame
from ..._present.numbers import Percent
from ..._results import ranges
from ..._results.groups import Groups
from ..._results.results import Adjustment, Results, checked_alpha, limits_note
from ..._results.rowwise import Batch
from ..._results.screening import RULES, warn_of_faults
from ..._results.testing import HypothesisTest
from ...inference._information import KINDS
from ...inference._pvalues import checked_adjustment
from ..components.results import PrincipalComponents
from ..components.scatter import Scatter
from . import record as record
from .checks import report as checking
from .facts import family_text
from .groups import LinearGroup, LinearGroups
from .summary import Summary
from .tables import cells, estimates, regression, rows, sensitivity, testing

Kind = Literal["expected", "conditional"]


class LinearResults(Results):
    """A fit with a centre and a scatter, from `robust_location` or `load`."""

    _is_for = "a fit with a centre and a scatter, such as a Gaussian one"
    _summary = Summary

    @classmethod
    def _suits(cls, groups: Groups) -> bool:
        return isinstance(groups.first, LinearGroup)

    @property
    def _groups(self) -> LinearGroups:
        return self._record

    def _withheld(self) -> set[str]:
        groups, recipe, estimate = self._groups, self._groups.recipe, self._groups.first.estimate
        applies = {
            "test_location": groups.first.plain and recipe.by is None,
            "rsquared rsquared_adj": not groups.first.plain,
            "test_equal_scatter": recipe.factors or recipe.by is not None,
            "correlation correlations contributions shape size": estimate.p > 1,
            "pca": estimate.p > 1 and recipe.by is None,
            "cell_outliers cell_table": estimate.p > 1,
            "location scatter covariance ellipsoid start": not recipe.regression,
            "scale": estimate.p == 1,
            "influence information": not estimate.option,
            "branch": estimate.spec.edge == "hard",
            "transforms": recipe.powers,
            "spread_ratios": recipe.spread,
            "shrinkage": False,
        }
        own = {name for names, does in applies.items() if not does for name in names.split()}
        return super()._withheld() | own

    # Estimates

    @property
    def location(self) -> Any:
        """The centre of the good rows. With groups, a row for each, covariates at their medians."""
        groups = self._groups
        if groups.by is not None and groups.first.plain:
            return pd.DataFrame(
                list(map(estimates.location, groups.by_level.values())), groups.levels
            )
        return groups.stack(estimates.location)

    @property
    def scatter(self) -> pd.DataFrame:
        """Σ."""
        return self._groups.stack(lambda group: estimates.matrix(group, "scatter"))

    @property
    def covariance(self) -> pd.DataFrame:
        """The family's multiple of Σ. An error if the family has no covariance."""
        return self._groups.stack(estimates.covariance)

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlation matrix of Σ."""
        return self._groups.stack(lambda group: estimates.matrix(group, "correlation", None))

    @property
    def shape(self) -> pd.DataFrame:
        """Σ over `size`. Its determinant is 1 (Proposition 2.10)."""
        return self._groups.stack(lambda p: estimates.matrix(p, "shape", -estimates.log_size(p)))

    @property
    def scale(self) -> Any:
        """The residual standard deviation of a single response, or a t's scale."""
        if self._groups.first.estimate.p > 1:
            raise InapplicableError("scale is for a single response. With several, use scales().")
        return self._groups.each(lambda group: float(group.fit.theta.scales[0]), "scale")

    @property
    def size(self) -> Any:
        """The p-th root of the determinant of Σ."""
        return self._groups.each(estimates.size, "size")

    @property
    def contamination(self) -> Any:
        """The share of bad rows (2.14). For any method, it is the smart one's on that region."""
        return self._groups.each(lambda group: group.fit.contamination, "contamination")

    @property
    def branch(self) -> Any:
        """Which estimator the fit came to: "truncated", "censored" or "restricted".

        A soft edge averages truncated likelihoods, so it is always "truncated".
        """
        return self._groups.each(lambda group: group.estimate.branch, "branch")

    @property
    def family(self) -> Any:
        """The fitted family. For ``StudentT()``, the t with the estimated degrees of freedom."""
        return self._groups.each(lambda group: group.estimate.family, "family")

    @property
    def shrinkage(self) -> Any:
        """The share by which the correlations were shrunk towards zero. Without the option, 0."""
        return self._groups.each(lambda g: getattr(g.estimate, "intensity", 0.0), "shrinkage")

    @property
    def transforms(self) -> pd.DataFrame:
        """Each response's ``power``: 1 leaves it alone, and 0 is the logarithm.

        Where "auto" chose it, ``estimate``, ``lower`` and ``upper`` give the best power and its 95%
        interval. The groups of ``by=`` share their transforms.
        """
        return Frame._of(ranges.transforms(self._groups.recipe), "Transforms", limits_note(0.05))

    @property
    def llf(self) -> float:
        """The maximised log-likelihood. Fits on different regions cannot be compared by it.

        With a soft edge it is Σ wᵢ·(log fᵢ − log E[w]): the truncated one, averaged over the band.
        """
        return sum(group.estimate.llf for group in self._groups.by_level.values())

    @property
    def ellipsoid(self) -> Any:
        """The last region, A, as an `Ellipsoid`. With a soft edge, where the weight is a half."""

        def region(group: LinearGroup) -> Ellipsoid:
            radius = group.estimate.edge.radius
            return Ellipsoid._of(group.estimate.region.stretched(radius**-2), radius)

        return self._groups.each(region, "ellipsoid")

    @property
    def start(self) -> Any:
        """The start that placed the first region, as an `Ellipsoid`."""
        return self._groups.each(lambda group: group.estimate.start.ellipsoid, "start")

    # Errors and intervals

    @property
    def rsquared(self) -> Any:
        """The share of the good rows' variance that the design explains, as ``lmrob`` defines it.

        With several responses it is their mean; `summary` shows each.
        """
        return self._groups.each(lambda g: float(regression.rsquared(g).mean()), "rsquared")

    @property
    def rsquared_adj(self) -> Any:
        """`rsquared`, adjusted for the number of coefficients."""
        return self._groups.each(
            lambda g: float(regression.rsquared(g, True).mean()), "rsquared_adj"
        )

    def scales(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each column's scale, the root of Σ's diagonal, beside its standard deviation.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 − alpha.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper`` and ``classical``.
        """
        table = self._groups.stack(lambda group: estimates.scales(group, checked_alpha(alpha)))
        return Frame._of(table, "Scales", limits_note(alpha))

    def correlations(
        self, alpha: float = 0.05, partial: bool = False, adjust: Adjustment = None
    ) -> pd.DataFrame:
        """Each pair's correlation, beside the classical one.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 − alpha.
        partial : bool
            Hold all the other columns fixed.
        adjust : {"fdr", "holm"}, optional
            Add ``adjusted`` p-values. The limits stay pointwise.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper``, ``pvalue`` and ``classical``.
        """
        options = checked_alpha(alpha), bool(partial), checked_adjustment(adjust)
        table = self._groups.stack(lambda group: estimates.correlations(group, *options))
        return Frame._of(
            table, "Partial correlations" if partial else "Correlations", limits_note(alpha)
        )

    def pca(self, n_components: float | None = None, scale: bool = False) -> PrincipalComponents:
        """The principal components of Σ, as `robust_pca` gives them.

        With a right-hand side, they are those of the residuals.

        Parameters
        ----------
        n_components : int or float, optional
            How many to keep, or the share of the variance that they must reach.
        scale : bool
            Take the components of the correlations.

        Returns
        -------
        PrincipalComponents
        """
        return PrincipalComponents(Scatter.of(self._groups, n_components, scale))

    def information(self, kind: Kind = "expected") -> pd.DataFrame:
        """The whole sample's exact information (Propositions 2.9 and 2.11).

        It is at the paper's estimate, with no small-sample correction. A soft edge maximises no
        single likelihood, so both kinds are then the inverse of its covariance under the model.

        Parameters
        ----------
        kind : {"expected", "conditional"}
            "expected" weighs the rows inside by the number that the model expects, and
            "conditional" by the number found (Remark 2.1). Outliers make "expected" too large for
            any method but "smart", since only that one models them.

        Returns
        -------
        DataFrame
            With a row and a column for each of `params`.
        """
        checked_choice("kind", kind, KINDS)
        return self._square(lambda group: estimates.information(group, kind))

    def cov_params(self, kind: Kind | Literal["information"] | None = None) -> pd.DataFrame:
        """The covariance of `params`.

        Parameters
        ----------
        kind : {"information", "expected", "conditional"}, optional
            By default it is that behind `bse`. "information" gives the paper's (Propositions 2.9
            to 2.11), whatever the fit's own errors are: that of ``cov_type="information"``. The
            other two give the inverse of `information(kind)`, with no small-sample correction.

        Returns
        -------
        DataFrame
            With a row and a column for each of `params`.
        """
        if checked_choice("kind", kind, (None, "information", *KINDS)) is None:
            return super().cov_params()
        return self._square(lambda group: estimates.model_covariance(group, str(kind)))

    def spread_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """What multiplies the scale, for a unit more of each term of ``spread=``.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 − alpha.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper`` and ``pvalue`` for each term.
        """
        if self._groups.recipe.spread is None:
            raise TrimlikError('spread_ratios() needs a spread, such as spread="~ group".')
        table = self._groups.stack(lambda g: estimates.spread_ratios(g, checked_alpha(alpha)))
        return self._table(table, "Spread, as ratios", limits_note(alpha))

    # Rows

    @property
    def cell_outliers(self) -> pd.DataFrame:
        """Whether each cell of the responses is flagged, at a false discovery rate of 5%.

        A cell is judged given the cells of its row that are not suspect.
        """
        return cells.outliers(self._groups.judges)

    def contributions(self, new: Any = None, *, weights: Any = None) -> pd.DataFrame:
        """Each response's part of each row's squared distance. A row's parts add up to that.

        The columns are made uncorrelated in the way that changes them least, so no part is
        negative, and none depends on the units.

        Parameters
        ----------
        new : frame, optional
            Rows to take in place of the fitted ones.
        weights : column name or array, optional
            For a fit with weights: those of the new rows, unless they have the same column.

        Returns
        -------
        DataFrame
            Rows by responses.
        """
        groups, what = self._groups, "contributions()"
        if new is None:
            return rows.contributions(groups, Batch.fitted(groups, what))
        batch = Batch.new(groups, new, what, weights=weights, fewest=1, judging=True)
        warn_of_faults(batch.index, batch.faults)
        return rows.contributions(groups, batch)

    def cell_table(self, alpha: float = 0.05, adjust: Adjustment = "fdr") -> pd.DataFrame:
        """The flagged cells, worst first.

        Parameters
        ----------
        alpha : float
            The level at which cells are flagged, over all the cells.
        adjust : {"fdr", "holm", "none"} or None
            "fdr" is Benjamini and Hochberg's false discovery rate, and "holm" a family-wise level.

        Returns
        -------
        DataFrame
            Each cell's ``value``, what the rest of its row ``expected``, and its p-values.
        """
        level, rule = checked_alpha(alpha), checked_adjustment(adjust)
        table = self._groups.judges.stack(lambda group: cells.table(group, level, rule))
        note = f"{counted(len(table), 'cell')}, at {RULES[rule]} of {100 * level:g}%."
        return Frame._of(table, "Flagged cells", note)

    def impute(self, new: Any = None, *, weights: Any = None) -> pd.DataFrame:
        """The caller's frame, or `new`, with its conditional mean for each missing response.

        A censored cell gets its conditional mean too, which lies within its limits.
        A cellwise fit replaces the flagged cells too. A row that lacks a covariate is not filled,
        and a censored cell in it becomes NaN. Imputed values understate the spread, so do not
        analyse them as if they were data.

        Parameters
        ----------
        new : frame, optional
            Rows to take in place of the fitted ones.
        weights : column name or array, optional
            For a fit with weights: those of the new rows, unless they have the same column.

        Returns
        -------
        DataFrame
            A copy of the frame.
        """
        return cells.impute(self._groups, new, weights)

    def influence(self, points: Any = None) -> pd.DataFrame:
        """The influence function (3.1) or (3.2), at the fitted rows or at `points`.

        One more such row moves the estimate by about this over `nobs`. A hard region is held
        fixed, as in the paper, whereas a soft edge moves with the estimate. With ``by=``, the
        parameters are those of the row's own group.

        Parameters
        ----------
        points : frame, optional
            Rows to take in place of the fitted ones.

        Returns
        -------
        DataFrame
            Rows by `params`.
        """
        groups, what = self._groups, "influence()"
        batch = (
            Batch.fitted(groups, what)
            if points is None
            else Batch.new(groups, points, what, fewest=groups.fewest)
        )
        return rows.influence(groups, batch)

    # Tests

    def test_location(self, value: Any = 0.0) -> HypothesisTest:
        """Test that the location equals `value`: a robust Hotelling's T².

        Parameters
        ----------
        value : float, array, dict or Series
            One number for all the columns, or one for each.

        Returns
        -------
        HypothesisTest
        """
        return testing.location(self._groups, value)

    def test_contamination(self) -> HypothesisTest:
        """Test that there are no bad rows.

        Half of the level goes to the count outside the region, whose normal score is the
        statistic, and half to the most outlying row.

        Returns
        -------
        HypothesisTest
        """
        return testing.contamination(self._groups)

    def test_equal_scatter(self, factor: str | None = None) -> HypothesisTest:
        """Test that the groups share one scatter. If they do not, fit them with ``by=``.

        Parameters
        ----------
        factor : name, optional
            By default the groups are those of ``by=``, or else the cells of all the factors.

        Returns
        -------
        HypothesisTest
        """
        return testing.equal_scatter(self._groups, factor)

    def check_model(self) -> checking.ModelCheck:
        """Run diagnostics of whether the model suits the data, and say what each affects.

        They include a long tail, a second group, a curve, a changing spread, and rows that depend
        on each other. The frame's unused columns are tried as explanations.

        Returns
        -------
        ModelCheck
        """
        return checking.check(self._groups)

    def sensitivity(
        self, trims: Sequence[float] | None = None, alpha: float = 0.05, *, progress: bool = True
    ) -> pd.DataFrame:
        """The same fit at other trims, from the same start.

        Parameters
        ----------
        trims : list of float, optional
            By default, seven from 0.005 to 0.5.
        alpha : float
            The intervals have the level 1 − alpha.
        progress : bool
            Whether to show a bar once it has taken three seconds.

        Returns
        -------
        DataFrame
            Each parameter's estimate and limits at each trim, and the number of rows ``flagged``.
        """
        table = sensitivity.sensitivity(self._groups, trims, checked_alpha(alpha), progress)
        return Frame._of(table, "Sensitivity to the trim", limits_note(alpha))

    # Output

    def plot(self, kind: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw a page of diagnostics, or one `kind` of plot. Returns the Axes, or an array of them.

        To save the plot, call ``matplotlib.pyplot.savefig(path)`` next.
        Plots of rows take ``label=5``, the number of worst rows to name.

        ``"distances"``
            Each row's distance, with the cut-off.
        ``"residuals"``, with ``response=``
            Signed residuals, in standard units, against the fitted values.
        ``"dd"``
            Robust against classical distance.
        ``"qq"``
            Distances against those expected, in a pointwise 95% envelope. If more than ten
            rows are surely outliers, they are not ranked, and stand at the right.
        ``"pairs"``, with ``columns=``
            Up to six columns, with robust and classical ellipses.
        ``"influence"``, with ``parameter=``
            Each row's influence, against its distance.
        ``"outlier_map"``
            Residual distance against the robust leverage of the covariates.
        ``"cells"``, with ``rows=``
            The missing and flagged cells, in the 50 rows with the most or in those given by label.
        ``"control"``, with ``new=`` and ``alpha=``
            A control chart of new rows, or of the table that `screen` gave.
        ``"sensitivity"``, with ``trims=`` and ``parameters=``
            Estimates and flags against the trim.
        ``"correlations"``, with ``partial=`` and ``alpha=``
            A heat map of every pair's correlation.
        ``"forest"``, with ``of=``, ``alpha=``, ``exponentiate=`` and ``labels=``
            Intervals of "location", "coef", "scales", "correlations" or "contrasts".
        ``"contributions"``, with ``rows=`` and ``new=``
            The columns' parts of the squared distance, for the worst rows or those given by label.
        ``"effects"``, with ``alpha=`` and ``level=``
            With random effects: each group's, with their intervals.
        ``"centiles"``, with ``x=``, ``by=``, ``q=``, ``at=``, ``response=`` and ``labels=``
            The rows and the fitted quantiles against a covariate, in the caller's units.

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
        return super().plot(kind, ax=ax, **options)

    def _plots(self) -> dict[str | None, Callable[..., Any]]:
        from .plots.kinds import KINDS

        return super()._plots() | KINDS

    def _screened(self, batch: Batch, alpha: float, rule: str) -> pd.DataFrame:
        return cells.with_bad_cells(super()._screened(batch, alpha, rule), batch, alpha, rule)

    def _facts(self) -> dict[str, Any]:
        groups, fits = self._groups, self._groups.by_level.values()
        spec = groups.first.estimate.spec
        facts = {"method": spec.method, "edge": spec.edge, **super()._facts()}
        facts |= {
            "family": family_text(groups),
            "inside": f"{sum(g.estimate.inside for g in fits):,}",
        }
        if not groups.recipe.regression:
            bad_rows = sum(group.fit.contamination * group.estimate.n for group in fits)
            facts["contamination"] = str(Percent(bad_rows / self.nobs))
        has_rsquared = groups.first.diagnostics.explained is not None
        if groups.by is None and not groups.first.plain and has_rsquared:
            facts["R²"] = f"{self.rsquared:.3f}"
        return facts
