"""The result of a fit. It is read-only, computes on demand, and delegates."""

from collections.abc import Hashable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core.ellipsoid import Ellipsoid
from ..._core.options import checked_choice, checked_share
from ..._input import limits
from ..._input.frames.labels import label_index
from ..._input.grid import Reference
from ..._input.partitions import Partitions
from ..._input.wording import counted
from ..._present.frames import Frame
from ..._present.tables import Report
from ..._results import margins, naming, ranges, rowwise
from ..._results.drawing import draw
from ..._results.rowwise import Batch
from ..._results.screening import RULES as _RULES
from ..._results.screening import titled, warn_of_faults
from ..._results.stored import Stored, lazy_on_dask
from ...inference._information import KINDS
from ...inference._pvalues import checked_adjustment
from ..components.results import PrincipalComponents
from ..components.scatter import Scatter
from ..effects import tables as effects
from . import summary
from .checks import report as checking
from .groups import Group, Groups
from .inference.intervals import degrees
from .tables import cells, estimates, regression, sensitivity, testing
from .tables.testing import HypothesisTest

Adjustment = Literal["fdr", "holm", "none"] | None
Kind = Literal["expected", "conditional"]


def _alpha(alpha: float) -> float:
    return checked_share("alpha", alpha)


def _limits(alpha: float) -> str:
    return f"Limits are of {100 * (1 - alpha):g}% intervals."


class Results(Stored):
    """A fit, from `robust_location` or `load`.

    With ``by=``, a number becomes a Series over the groups, and a table gains the group as
    its first index level. Row-wise results cover all the caller's rows, in their order.

    Examples
    --------
    >>> import trimlik as tl
    >>> crime = tl.datasets.load("statecrime")[["violent", "murder", "poverty"]]
    >>> fit = tl.robust_location(crime)
    >>> fit.distances.idxmax()
    'District of Columbia'
    >>> fit.params.index[:4].tolist()
    ['location[violent]', 'location[murder]', 'location[poverty]', 'scatter[violent,violent]']
    """

    _result, _holds = "fit", Groups

    @property
    def _groups(self) -> Groups:
        return self._record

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
    def coef(self) -> pd.DataFrame:
        """The coefficients, as terms by responses."""
        return self._groups.stack(estimates.coef)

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
    def trim(self) -> Any:
        """The trim of the last region: the one given, or the one that "auto" chose."""
        return self._groups.each(lambda group: group.estimate.trim, "trim")

    @property
    def family(self) -> Any:
        """The fitted family. For ``StudentT()``, the t with the estimated degrees of freedom."""
        return self._groups.each(lambda group: group.estimate.family, "family")

    @property
    def tail(self) -> "Results | None":
        """The fit with a transform and a t by which single rows are judged, or None.

        Flags, `screen`, `quantiles`, `zscores` and prediction intervals come from it. It is None if
        the rows show no longer tail than the Gaussian's, or if ``family=`` was given.
        """
        found = self._groups.find_tail()
        return found and Results(found)

    @property
    def left_out(self) -> pd.Series:
        """For each column of a bare frame that is no measurement, the reason."""
        reasons = dict(self._groups.recipe.left_out)
        index = label_index(reasons, "column")
        return pd.Series(list(reasons.values()), index, dtype=object, name="reason")

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the fit warned of when it was made."""
        return tuple(text for group in self._groups.by_level.values() for text in group.warnings)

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
        return Frame._of(ranges.transforms(self._groups.recipe), "Transforms", _limits(0.05))

    @property
    def llf(self) -> float:
        """The maximised log-likelihood. Fits on different regions cannot be compared by it.

        With a soft edge it is Σ wᵢ·(log fᵢ − log E[w]): the truncated one, averaged over the band.
        """
        return sum(group.estimate.llf for group in self._groups.by_level.values())

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return sum(group.estimate.n for group in self._groups.by_level.values())

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached the maximum."""
        return all(group.estimate.converged for group in self._groups.by_level.values())

    @property
    def ellipsoid(self) -> Any:
        """The last region, A, as an `Ellipsoid`. With a soft edge, where the weight is a half."""

        def region(group: Group) -> Ellipsoid:
            radius = group.estimate.edge.radius
            return Ellipsoid._of(group.estimate.region.stretched(radius**-2), radius)

        return self._groups.each(region, "ellipsoid")

    @property
    def start(self) -> Any:
        """The start that placed the first region, as an `Ellipsoid`."""
        return self._groups.each(lambda group: group.estimate.start.ellipsoid, "start")

    @property
    def groups(self) -> "dict[Any, Results]":
        """Each level of ``by=`` and its own fit. Empty without ``by=``."""
        if self._groups.by is None:
            return {}
        return {level: Results(group.alone()) for level, group in self._groups.by_level.items()}

    # Errors and intervals

    @property
    def params(self) -> pd.Series:
        """The location or coefficients, the upper triangle of Σ and, for "smart", π; any df."""
        return estimates.vector(self._groups, lambda group: group.fit.values, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return estimates.vector(self._groups, lambda group: group.fit.errors, "std_error")

    @property
    def dof(self) -> pd.Series:
        """The degrees of freedom behind the interval of each of `params`.

        They are infinite where the interval rests on the normal law.
        """
        return estimates.vector(self._groups, lambda group: degrees(group.fit), "dof", False)

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`. Only a coefficient's p-value comes from this ratio."""
        return (self.params / self.bse).rename("tvalue")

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

    @property
    def model(self) -> SimpleNamespace:
        """``endog_names`` and ``exog_names``, as statsmodels' ``summary_col`` reads them."""
        responses = " + ".join(map(str, self._groups.recipe.names))
        return SimpleNamespace(endog_names=responses, exog_names=self._groups.flat_labels)

    @property
    def pvalues(self) -> pd.Series:
        """For each of `params` being zero. NaN for a variance, which cannot be."""
        return self._groups.stack(estimates.pvalues)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ``lower`` and ``upper`` limit of each parameter, within its range."""
        return self.tidy(alpha)[["lower", "upper"]]

    def tidy(
        self, alpha: float = 0.05, *, exponentiate: bool = False, labels: Any = None
    ) -> pd.DataFrame:
        """Each parameter's estimate, standard error, limits and p-value.

        It is displayed with readable names, and indexed as `params` is. With ``labels=True`` the
        index has those names too; a dict also gives your own for any column, level or term.
        `exponentiate` turns the coefficients and their limits into ratios, as a logged response
        and a spread call for. As in broom, the standard errors stay on the log scale.
        """
        groups = self._groups
        table = groups.stack(lambda group: estimates.tidy(group, _alpha(alpha), exponentiate))
        names = groups.stack(lambda group: pd.Series(0, naming.parameters(group, labels))).index
        note = _limits(alpha)
        if exponentiate:
            note += " Coefficients are exponentiated; their errors are of natural logs."
            note += estimates.of_ratios(groups.recipe)
        if labels:
            return Frame._of(table.set_axis(names), "Parameters", note)
        return Frame._of(table, "Parameters", note, names)

    def scales(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each column's scale, the root of Σ's diagonal, beside its standard deviation."""
        table = self._groups.stack(lambda group: estimates.scales(group, _alpha(alpha)))
        return Frame._of(table, "Scales", _limits(alpha))

    def quantiles(
        self,
        q: float | Sequence[float] = (0.025, 0.5, 0.975),
        alpha: float = 0.05,
        *,
        new: Any = None,
    ) -> pd.DataFrame:
        """The good rows' quantiles in the caller's own units: by default, a 95% reference range.

        The limits allow for an estimated power or df. With a right-hand side there is a set for
        each group, with covariates at their medians; or for each row of `new`, which needs only
        the covariates. With weights, it is for a row of weight 1. ``transform=`` is undone, but a
        response that the formula writes as ``log(y)`` stays a logarithm.
        """
        groups, options = self._groups.judges, (ranges.checked_levels(q), _alpha(alpha))
        note = _limits(alpha)
        if new is None:
            note += Reference(groups.recipe, spread=True).conditions()
            table = groups.stack(lambda group: ranges.quantiles(group, *options))
        else:
            batch = Batch.new(groups, new, "quantiles()", False, weighing=False, spread=True)
            table = ranges.quantiles_at(groups, batch, *options)
        note += " The quantiles are for a row of weight 1." * groups.recipe.weighted
        note += " They are for a row of any group." * bool(groups.recipe.effects)
        return Frame._of(table, "Quantiles", note)

    def zscores(self, new: Any = None, *, weights: Any = None) -> pd.DataFrame:
        """Each cell's signed normal score among the good rows that have its covariates.

        A score of 1.96 is the 97.5% centile. Each response is judged alone, whatever the others
        are. A censored cell has the score of its conditional mean.
        """
        groups, what = self._groups.judges, "zscores()"
        if new is None:
            return ranges.zscores(groups, Batch.fitted(groups, what))
        batch = Batch.new(groups, new, what, weights=weights, fewest=1, judging=True)
        warn_of_faults(batch.index, batch.faults)
        return ranges.zscores(groups, batch)

    def correlations(
        self, alpha: float = 0.05, partial: bool = False, adjust: Adjustment = None
    ) -> pd.DataFrame:
        """Each pair's correlation, with error, limits and p-value, beside the classical one.

        `partial` holds all the other columns fixed. `adjust` adds adjusted p-values; the
        limits stay pointwise.
        """
        options = _alpha(alpha), bool(partial), checked_adjustment(adjust)
        table = self._groups.stack(lambda group: estimates.correlations(group, *options))
        return Frame._of(
            table, "Partial correlations" if partial else "Correlations", _limits(alpha)
        )

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """The spreads and correlations of the random effects, the residual spread and the ICC.

        The ICC is the groups' share of the variance that the fixed terms leave, on average.
        """
        table = effects.components(self._groups, _alpha(alpha))
        return Frame._of(table, "Variance components", _limits(alpha) + effects.boundaries(table))

    @property
    def random_effects(self) -> pd.DataFrame:
        """Each group's predicted effects. Those of a far group are not shrunk towards zero."""
        return effects.predicted(self._groups)

    def pca(self, n_components: float | None = None, scale: bool = False) -> PrincipalComponents:
        """The principal components of Σ, as `robust_pca` gives them.

        With a right-hand side, they are those of the residuals.
        """
        return PrincipalComponents(Scatter.of(self._groups, n_components, scale))

    def information(self, kind: Kind = "expected") -> pd.DataFrame:
        """The whole sample's exact information (Propositions 2.9 and 2.11).

        "expected" weighs the rows inside by the number that the model expects, and
        "conditional" by the number found (Remark 2.1). Both are at the paper's estimate,
        with no small-sample correction. Outliers make "expected" too large for any method
        but "smart", since only that one models them.

        A soft edge maximises no single likelihood. Both kinds are then the inverse of its
        covariance under the model.
        """
        return self._square(checked_choice("kind", kind, KINDS), inverse=True)

    def cov_params(self, kind: Kind | Literal["information"] | None = None) -> pd.DataFrame:
        """The covariance of `params`: by default, that behind `bse`.

        "information" gives the paper's (Propositions 2.9 to 2.11), whatever the fit's own errors
        are. It is that of ``cov_type="information"``. "expected" and "conditional" give the inverse
        of `information(kind)`, which has no small-sample correction.
        """
        kinds = None, "information", *KINDS
        return self._square(checked_choice("kind", kind, kinds), inverse=False)

    def _square(self, kind: str | None, inverse: bool) -> pd.DataFrame:
        limits.check_matrix_size(len(self._groups.by_level) * len(self._groups.first.labels))
        blocks = [
            estimates.square(group, kind, inverse) for group in self._groups.by_level.values()
        ]
        labels = self.params.index
        return pd.DataFrame(linalg.block_diag(*blocks), labels, labels)

    # Rows

    @property
    def distances(self) -> Any:
        """Each row's Mahalanobis distance from its fitted mean, not squared. NaN if dropped."""
        return rowwise.column(self._groups, "distance", "distances")

    @property
    def inside(self) -> Any:
        """Whether each row is in the last region. About `trim` of the good rows are not.

        With a soft edge, whether its weight is a half or more.
        """
        return rowwise.column(self._groups, "inside", "inside")

    @property
    def robustness_weights(self) -> Any:
        """Each row's weight in the fit, from 0 to 1. A hard edge gives 0 or 1. NaN if dropped."""
        return rowwise.column(self._groups, "weight", "robustness_weights")

    @property
    def leverage(self) -> pd.Series:
        """Each row's hat value, from 0 to 1. For a trimmed row, what it would be if kept."""
        batch = Batch.fitted(self._groups, "leverage")
        values = batch.gather(lambda group, block: group.estimate.hat_values(block), np.nan)
        return pd.Series(values, batch.index, name="leverage")

    @property
    def outliers(self) -> Any:
        """Whether each row is flagged, at a false discovery rate of 5%. False if `dropped`."""
        return rowwise.column(self._groups.judges, "outlier", "outliers")

    @property
    def cell_outliers(self) -> pd.DataFrame:
        """Whether each cell of the responses is flagged, at a false discovery rate of 5%.

        A cell is judged given the cells of its row that are not suspect.
        """
        return cells.outliers(self._groups.judges)

    @property
    def dropped(self) -> Any:
        """Whether each row was left out for a missing value."""
        return rowwise.column(self._groups, "dropped", "dropped")

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each row's fitted mean."""
        batch = Batch.fitted(self._groups, "fittedvalues")
        return rowwise.by_response(self._groups, batch, rowwise.fitted_means)

    @property
    def resid(self) -> pd.DataFrame:
        """The responses less their fitted means."""
        batch = Batch.fitted(self._groups, "resid")
        return rowwise.by_response(self._groups, batch, rowwise.residuals)

    def augment(self) -> pd.DataFrame:
        """The caller's frame with ``distance``, ``pvalue``, ``outlier``, ``inside``, ``dropped``.

        If the frame has one of those names already, the new column's ends in ``_robust``.
        """
        return rowwise.augment(self._groups)

    def outlier_table(
        self, alpha: float = 0.05, adjust: Adjustment = "fdr", *, level: Hashable | None = None
    ) -> pd.DataFrame:
        """The flagged rows, worst first, with their p-values and the columns responsible.

        `adjust` is "fdr" (Benjamini–Hochberg), "holm" or "none", within each group of ``by=``.
        A column is high or low given the row's other columns. With random effects, `level` may
        name their grouping column, for the flagged groups. Of Dask data, the worst 1,000 are given.
        """
        rate, rule = _alpha(alpha), checked_adjustment(adjust)
        judges = self._groups.judges
        if level is None:
            table = judges.stack(lambda group: rowwise.outlier_table(group, rate, rule))
            total, kind = self.nobs, "rows"
        else:
            table = effects.outlier_table(self._groups, level, rate, rule)
            total, kind = len(self.random_effects), "groups"
        flagged = len(table)
        if isinstance(self._groups.source, Partitions):
            each = judges.by_level.values()
            flagged = sum(group.pvalue_counts.significant(rate, rule) for group in each)
        note = f"{flagged:,} of {total:,} {kind}, at {_RULES[rule]} of {100 * rate:g}%."
        note += f" The worst {len(table):,} are shown." * (len(table) < flagged)
        return Frame._of(table, f"Flagged {kind}", note + rowwise.of_tail(self._groups))

    def contributions(self, new: Any = None, *, weights: Any = None) -> pd.DataFrame:
        """Each response's part of each row's squared distance. A row's parts add up to that.

        The columns are made uncorrelated in the way that changes them least, so no part is
        negative, and none depends on the units.
        """
        groups, what = self._groups, "contributions()"
        if new is None:
            return rowwise.contributions(groups, Batch.fitted(groups, what))
        batch = Batch.new(groups, new, what, weights=weights, fewest=1, judging=True)
        warn_of_faults(batch.index, batch.faults)
        return rowwise.contributions(groups, batch)

    def cell_table(self, alpha: float = 0.05, adjust: Adjustment = "fdr") -> pd.DataFrame:
        """The flagged cells, worst first: each one's ``value``, what the rest of its row
        ``expected``, and its p-value. `adjust` is as in `outlier_table`, over all the cells.
        """
        level, rule = _alpha(alpha), checked_adjustment(adjust)
        table = self._groups.judges.stack(lambda group: cells.table(group, level, rule))
        note = f"{counted(len(table), 'cell')}, at {_RULES[rule]} of {100 * level:g}%."
        return Frame._of(table, "Flagged cells", note)

    def impute(self, new: Any = None, *, weights: Any = None) -> pd.DataFrame:
        """The caller's frame, or `new`, with its conditional mean for each missing response.

        A censored cell gets its conditional mean too, which lies within its limits.
        A cellwise fit replaces the flagged cells too. A row that lacks a covariate is not filled,
        and a censored cell in it becomes NaN. Imputed values understate the spread, so do not
        analyse them as if they were data.
        """
        return cells.impute(self._groups, new, weights)

    @lazy_on_dask
    def screen(
        self, new: Any, alpha: float = 0.05, adjust: Adjustment = None, *, weights: Any = None
    ) -> pd.DataFrame:
        """Judge rows that were not fitted. Columns are matched by name.

        Each row gets its ``distance`` (not squared), the ``cutoff``, a ``pvalue`` that allows
        for the error of the fit, whether it is an ``outlier``, and if so the columns
        ``responsible``. Without `adjust`, a share `alpha` of good rows is flagged.
        An incomplete row is judged on the responses that it has. A cellwise fit also names each
        row's bad ``cells``, whether or not the row is flagged.
        A row with an infinite response is flagged, and one with an unseen level or an infinite
        covariate is not judged; ``responsible`` gives the reason.
        A fit with weights takes those of the new rows from the same column, or from `weights`.
        """
        level, rule = _alpha(alpha), checked_adjustment(adjust)
        judges = self._groups.judges
        batch = Batch.new(judges, new, "screen()", weights=weights, fewest=1, judging=True)
        table = cells.with_bad_cells(rowwise.screen(batch, level, rule), batch, level, rule)
        return titled(table, level, rule, rowwise.of_tail(self._groups))

    @lazy_on_dask
    def predict(
        self,
        new: Any = None,
        interval: Literal["confidence", "prediction"] | None = None,
        alpha: float = 0.05,
        *,
        weights: Any = None,
    ) -> pd.DataFrame:
        """The fitted mean at new rows, with the fit's own levels, centres and knots.

        With `interval` the columns are ``estimate``, ``lower`` and ``upper``, under each response's
        name if there are several. "confidence" limits are for the mean, and "prediction" limits
        for a new good row; those need the new rows' `weights`, as `screen` does.
        A transformed response comes back in the caller's units, where that mean is its median.
        """
        groups, level = self._groups, _alpha(alpha)
        kind = checked_choice("interval", interval, (None, "confidence", "prediction"))

        def rows_for(fits: Groups) -> Batch:
            if new is None:
                return Batch.fitted(fits, "predict() without new rows", standardised=False)
            options = {"weighing": kind == "prediction", "weights": weights}
            return Batch.new(fits, new, "predict()" if fits is groups else "", False, **options)

        batch = rows_for(groups)
        if kind is None:
            return regression.predictions(groups, batch)
        if kind == "confidence" or groups.judges is groups:
            return regression.intervals(groups, batch, kind, level)
        table = regression.intervals(groups.judges, rows_for(groups.judges), kind, level)
        return regression.around(regression.predictions(groups, batch), table)

    def influence(self, points: Any = None) -> pd.DataFrame:
        """The influence function (3.1) or (3.2), at the fitted rows or at `points`.

        One more such row moves the estimate by about this over `nobs`. A hard region is held
        fixed, as in the paper, whereas a soft edge moves with the estimate. With ``by=``, the
        parameters are those of the row's own group.
        """
        groups, what = self._groups, "influence()"
        batch = (
            Batch.fitted(groups, what)
            if points is None
            else Batch.new(groups, points, what, fewest=groups.fewest)
        )
        return rowwise.influence(groups, batch)

    # Tests

    def wald_test(self, constraints: Any, value: Any = None) -> HypothesisTest:
        """Test linear constraints on `params`.

        Write them as text, ``"location[a] = location[b], scatter[a,b] = 0"``, or give a matrix
        R and a `value` for R @ params, or the pair ``(R, value)``. A test of one parameter
        agrees with its interval and its entry in `pvalues`.
        With ``by=``, write ``"Adelie:location[a]"``.
        """
        return testing.wald(self._groups, constraints, value)

    def test_location(self, value: Any = 0.0) -> HypothesisTest:
        """Test that the location equals `value`: a robust Hotelling's T²."""
        return testing.location(self._groups, value)

    def test_contamination(self) -> HypothesisTest:
        """Test that there are no bad rows.

        Half of the level goes to the count outside the region, whose normal score is the
        statistic, and half to the most outlying row.
        """
        return testing.contamination(self._groups)

    def test_equal_scatter(self, factor: str | None = None) -> HypothesisTest:
        """Test that the groups share one scatter. If they do not, fit them with ``by=``.

        The groups are those of ``by=``, of `factor`, or else the cells of all the factors.
        """
        return testing.equal_scatter(self._groups, factor)

    def anova(self, typ: Literal[2, 3] = 3) -> pd.DataFrame:
        """A Wald test of each term, in all responses at once.

        Neither type depends on how factors are coded. Under an interaction, type 3 tests a term
        averaged over the other factors' levels, with other covariates at zero. Type 2 leaves out
        the interactions that contain the term.
        With ``by=`` and no right-hand side, it tests that the groups share one location.
        """
        table = testing.anova(self._groups, checked_choice("typ", typ, (2, 3)))
        note = "The statistic is " + ("F." if table["df_denom"].notna().any() else "chi-square.")
        return Frame._of(table, f"Tests of terms (type {typ})", note)

    def means(
        self,
        factor: Any = None,
        *,
        by: Any = None,
        at: Mapping[Any, Any] | None = None,
        original: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The estimated marginal mean of each level, within each level of `by`.

        It is the average of `predict` over the levels of the other factors, with equal weights. A
        column with two values, such as 0 and 1, counts as a factor. Covariates are at their
        medians, or at the values in `at`, such as ``{"age": [40, 60]}``. `factor` and `by` may be
        lists.
        `original` undoes a transform, or a logarithm or square root in the formula; the mean on
        that scale is then a median in the column's own units.
        """
        table = margins.means(self._groups, factor, by, at, original, _alpha(alpha))
        note = _limits(alpha) + Reference(self._groups.recipe, at).conditions()
        return Frame._of(table, "Marginal means", note)

    def contrasts(
        self,
        factor: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = True,
        *,
        by: Any = None,
        at: Mapping[Any, Any] | None = None,
        reference: Any = None,
        original: bool = False,
    ) -> pd.DataFrame:
        """The difference between each pair of `means`, or between each and that of `reference`.

        `factor` may be a list, to compare cells; by default it is the fit's ``by=``, or else each
        factor in turn. `by` and `at` are as in `means`. With `original`, a logged response gives
        ratios. Limits and p-values hold for all of a factor's pairs and responses at once, within
        each level of `by`, unless `simultaneous` is False.
        """
        options = by, at, reference, original, _alpha(alpha), bool(simultaneous)
        table = margins.contrasts(self._groups, factor, *options)
        note = _limits(alpha) + margins.contrasts_note(self._groups, table, at, simultaneous)
        return Frame._of(table, "Ratios" if original else "Contrasts", note)

    def check_model(self) -> checking.ModelCheck:
        """Look for signs that the model does not suit the data, and say what each affects.

        They include a long tail, a second group, a curve, a changing spread, and rows that depend
        on each other. The frame's unused columns are tried as explanations.
        """
        return checking.check(self._groups)

    def sensitivity(
        self, trims: Sequence[float] | None = None, alpha: float = 0.05, *, progress: bool = True
    ) -> pd.DataFrame:
        """Estimates, limits and the number of flagged rows at each trim, from the same start."""
        table = sensitivity.sensitivity(self._groups, trims, _alpha(alpha), progress)
        return Frame._of(table, "Sensitivity to the trim", _limits(alpha))

    # Output

    def summary(self, alpha: float = 0.05) -> Report:
        """The whole fit on one page. It prints, and has ``as_html()`` and ``as_latex()``."""
        return summary.summary(self._groups, _alpha(alpha))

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
        ``"effects"``, with ``alpha=``
            Each group's random effects, with their intervals.
        ``"centiles"``, with ``x=``, ``by=``, ``q=``, ``at=``, ``response=`` and ``labels=``
            The rows and the fitted quantiles against a covariate, in the caller's units.
        """
        from .plots import kinds as plotting

        return draw(plotting.KINDS, kind, options, self._groups, ax)

    def _report(self) -> Report:
        return summary.brief(self._groups)
