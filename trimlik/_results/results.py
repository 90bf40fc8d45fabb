"""What every fit has. It is read-only, computes on demand, and delegates."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from scipy import linalg

from .._core.errors import InapplicableError, TrimlikError
from .._core.linalg import Array
from .._core.options import checked_choice, checked_share
from .._input import limits
from .._input.frames.labels import label_index
from .._input.grid import Reference, Slopes
from .._input.partitions import Partitions
from .._present.frames import Frame
from .._present.tables import Report
from ..inference._pvalues import checked_adjustment
from . import margins, naming, nested, parameters, ranges, rowwise, testing
from .drawing import draw
from .expressions import estimates
from .facts import errors_text
from .groups import Groups
from .rowwise import Batch
from .screening import RULES, titled, warn_of_faults
from .stored import Stored, lazy_on_dask
from .summary import Page
from .testing import HypothesisTest

Adjustment = Literal["fdr", "holm", "none"] | None

# What R and statsmodels call our members.
_OTHER_NAMES = {
    "center": "location",
    "cov": "covariance",
    "coefficients": "params",
    "residuals": "resid",
    "fitted": "fittedvalues",
    "confint": "conf_int()",
    "vcov": "cov_params()",
    "ranef": "random_effects",
    "aic": "tl.compare(first, second).aic",
}


def checked_alpha(alpha: float) -> float:
    return checked_share("alpha", alpha)


def limits_note(alpha: float) -> str:
    return f"Limits are of {100 * (1 - alpha):g}% intervals."


class Results(Stored):
    """What every fit has. Each model's own class derives from it, and adds its members.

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
    _is_for: ClassVar[str]
    """What a fit must have for the members of this class, in a message."""
    _summary: ClassVar[type[Page]]

    @classmethod
    def _suits(cls, groups: Groups) -> bool:
        raise NotImplementedError

    @classmethod
    def _of(cls, record: Groups) -> Any:
        """The most derived class that suits the fit."""
        for kind in cls.__subclasses__():
            if kind._suits(record):
                return kind._of(record)
        return cls(record)

    @property
    def _groups(self) -> Groups:
        return self._record

    def _withheld(self) -> set[str]:
        """The members of its class that do not apply to this fit. Each says so if it is used."""
        recipe, withheld = self._groups.recipe, set()
        if recipe.by is None:
            withheld.add("groups")
        if recipe.by is None and self._groups.first.plain:
            withheld |= {"contrasts"} if recipe.spread else {"contrasts", "anova"}
        if self._groups.first.plain:
            withheld.add("slopes")
        if recipe.formula is not None and not recipe.absorbs:
            withheld.add("left_out")
        return withheld

    def __dir__(self) -> list[str]:
        return sorted(set(super().__dir__()) - self._withheld())

    def __getattr__(self, name: str) -> Any:
        for kind in _derived(Results):
            if name in vars(kind) and not name.startswith("_") and not isinstance(self, kind):
                raise InapplicableError(f"{name} needs {kind._is_for}.")
        if name in _OTHER_NAMES:
            raise InapplicableError(f"There is no {name}. Use {_OTHER_NAMES[name]}.")
        return object.__getattribute__(self, name)

    def _by_response(self, table: pd.DataFrame) -> Any:
        """A regression's one column, as a Series."""
        return table.iloc[:, 0] if self._groups.recipe.regression else table

    def _table(self, table: pd.DataFrame, title: str, note: str) -> pd.DataFrame:
        return Frame._of(parameters.without_response(self._groups, table), title, note)

    # The fit

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients, as terms by responses."""
        return self._groups.stack(parameters.coef)

    @property
    def tail(self) -> Self | None:
        """The fit with a longer tail by which single rows are judged, or None.

        Flags, `screen`, `quantiles`, `zscores` and prediction intervals come from it. It has a
        transform and a t. It is None if the rows show no longer tail than the Gaussian's, or if
        ``family=`` was given.
        """
        found = self._groups.find_tail()
        return None if found is None else Results._of(found)

    @property
    def groups(self) -> dict[Any, Self]:
        """Each level of ``by=`` and its own fit. Empty without ``by=``."""
        if self._groups.by is None:
            return {}
        return {level: Results._of(own.alone()) for level, own in self._groups.by_level.items()}

    @property
    def trim(self) -> Any:
        """The trim of the last region: the one given, or the one that "auto" chose."""
        return self._groups.each(lambda group: group.estimate.trim, "trim")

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
    def nobs(self) -> int:
        """The number of rows used."""
        return sum(group.estimate.n for group in self._groups.by_level.values())

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached the maximum."""
        return all(group.estimate.converged for group in self._groups.by_level.values())

    # Errors and intervals

    @property
    def params(self) -> pd.Series:
        """A regression's coefficients.

        For `robust_location`: the location or coefficients, the upper triangle of Σ, π for the
        method "smart", and any estimated df.
        """
        return parameters.vector(self._groups, lambda group: group.fit.values, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return parameters.vector(self._groups, lambda group: group.fit.errors, "std_error")

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`. Only a coefficient's p-value comes from this ratio."""
        return (self.params / self.bse).rename("tvalue")

    @property
    def model(self) -> SimpleNamespace:
        """``endog_names`` and ``exog_names``, as statsmodels' ``summary_col`` reads them."""
        responses = " + ".join(map(str, self._groups.recipe.names))
        return SimpleNamespace(endog_names=responses, exog_names=self._groups.flat_labels)

    @property
    def dof(self) -> pd.Series:
        """The degrees of freedom behind the interval of each of `params`.

        They are infinite where the interval rests on the normal distribution.
        """
        return parameters.vector(self._groups, lambda group: group.degrees(), "dof", False)

    @property
    def pvalues(self) -> pd.Series:
        """For each of `params` being zero. NaN for a variance, which cannot be."""
        return parameters.vector(
            self._groups, lambda group: group.parameter_table(0.05)[4], "pvalue", False
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for `params`, each within its parameter's range.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 − alpha.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper`` for each parameter.
        """
        table = self.tidy(alpha)[["lower", "upper"]]
        return Frame._of(table, "", limits_note(alpha), aliases=naming.aliases(self._groups))

    def tidy(
        self, alpha: float = 0.05, *, exponentiate: bool = False, labels: Any = None
    ) -> pd.DataFrame:
        """The table of `params`. It is displayed with readable names, and indexed as they are.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 − alpha.
        exponentiate : bool
            Turn the coefficients and their limits into ratios, as a logged response and a spread
            call for. As in broom, the standard errors stay on the log scale.
        labels : True or dict, optional
            True puts the readable names in the index too. A dict also gives your own for any
            column, level or term.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper`` and ``pvalue``.
        """
        groups, alpha = self._groups, checked_alpha(alpha)
        table = groups.stack(lambda group: parameters.tidy(group, alpha, exponentiate))
        names = groups.stack(lambda group: pd.Series(0, naming.parameters(group, labels))).index
        note = limits_note(alpha)
        if exponentiate:
            note += " Estimates and limits are exponentiated, but std_error is on the log scale."
            ratios = groups.first.ratios
            note += f" They are {ratios}." if ratios else parameters.of_ratios(groups.recipe)
        title = "Coefficients" if groups.recipe.regression else "Parameters"
        if labels:
            return Frame._of(table.set_axis(names), title, note)
        return Frame._of(table, title, note, names, naming.aliases(groups))

    def cov_params(self) -> pd.DataFrame:
        """The covariance behind `bse`.

        Returns
        -------
        DataFrame
            With a row and a column for each of `params`.
        """
        return self._square(parameters.covariance)

    def _square(self, of_group: Callable[[Any], Array]) -> pd.DataFrame:
        limits.check_matrix_size(len(self._groups.by_level) * len(self._groups.first.labels))
        blocks = map(of_group, self._groups.by_level.values())
        labels = self.params.index
        return pd.DataFrame(linalg.block_diag(*blocks), labels, labels)

    def quantiles(
        self,
        q: float | Sequence[float] = (0.025, 0.5, 0.975),
        alpha: float = 0.05,
        *,
        new: Any = None,
        original: bool = False,
    ) -> pd.DataFrame:
        """The good rows' quantiles in the caller's own units: by default, a 95% reference range.

        ``transform=`` is undone. With weights, they are for a row of weight 1.

        Parameters
        ----------
        q : float or list of float
            The probabilities.
        alpha : float
            The intervals have the level 1 − alpha. They allow for an estimated power or df.
        new : frame, optional
            The covariates at which to give them. Without it there is a set for each group, with
            covariates at their medians.
        original : bool
            Also undo a function in the formula, such as that of ``log(y)``.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper`` for each quantile. A regression's table is
            indexed by the covariates of `new`; any other displays them, and has the rows' labels.
        """
        groups, levels, alpha = self._groups.judges, ranges.checked_levels(q), checked_alpha(alpha)
        note = limits_note(alpha)
        if new is None:
            note += Reference(groups.recipe, spread=True).conditions()
            table = groups.stack(lambda group: ranges.quantiles(group, levels, alpha))
        else:
            batch = Batch.new(groups, new, "quantiles()", False, weighing=False, spread=True)
            table = ranges.quantiles_at(groups, batch, levels, alpha)
        if groups.recipe.weighted:
            note += " The quantiles are for a row of weight 1."
        if groups.recipe.groupings:
            note += " They are for a row of any group."
        if original:
            table = ranges.past_formula(groups.recipe, table, len(levels))
        table = parameters.without_response(groups, table)
        if new is None or groups.first.plain:
            return Frame._of(table, "Quantiles", note)
        names = ranges.by_covariates(groups.recipe, new, table.index, batch.index.nlevels)
        if groups.recipe.regression:
            return Frame._of(table.set_axis(names), "Quantiles", note)
        return Frame._of(table, "Quantiles", note, names)

    # Rows

    @property
    def distances(self) -> Any:
        """How far each row is from its fitted mean, in standard units. NaN if dropped.

        With a scatter it is the Mahalanobis distance, not squared.
        """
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
    def dropped(self) -> Any:
        """Whether each row was left out for a missing value."""
        return rowwise.column(self._groups, "dropped", "dropped")

    @property
    def fittedvalues(self) -> Any:
        """Each row's fitted mean: a Series for a regression, and otherwise rows by responses."""
        batch = Batch.fitted(self._groups, "fittedvalues")
        means = type(self._groups.first).means
        return self._by_response(rowwise.by_response(self._groups, batch, means))

    @property
    def resid(self) -> Any:
        """The responses less their fitted means, laid out as `fittedvalues` is."""
        batch = Batch.fitted(self._groups, "resid")
        residuals = type(self._groups.first).residuals
        return self._by_response(rowwise.by_response(self._groups, batch, residuals))

    def zscores(self, new: Any = None, *, weights: Any = None) -> Any:
        """Each cell's signed normal score among the good rows that have its covariates.

        A score of 1.96 is the 97.5% centile. Each response is judged alone, whatever the others
        are. A censored cell has the score of its conditional mean.

        Parameters
        ----------
        new : frame, optional
            Rows to score in place of the fitted ones.
        weights : column name or array, optional
            For a fit with weights: those of the new rows, unless they have the same column.

        Returns
        -------
        Series or DataFrame
            Laid out as `fittedvalues` is.
        """
        groups, what = self._groups.judges, "zscores()"
        if new is None:
            batch = Batch.fitted(groups, what)
        else:
            batch = Batch.new(groups, new, what, weights=weights, fewest=1, judging=True)
            warn_of_faults(batch.index, batch.faults)
        return self._by_response(ranges.zscores(groups, batch))

    def augment(self) -> pd.DataFrame:
        """The caller's frame, with the verdict on each row.

        Returns
        -------
        DataFrame
            With the further columns ``distance``, ``pvalue``, ``outlier``, ``inside`` and
            ``dropped``. If the frame has one of those names, the new column's ends in ``_robust``.
            If the fit has a `tail`, ``pvalue`` and ``outlier`` come from that, and need not rank
            the rows as ``distance`` does. ``fit.tail.augment()`` has the distances behind them.
        """
        return rowwise.augment(self._groups)

    def outlier_table(
        self, alpha: float = 0.05, adjust: Adjustment = "fdr", *, level: Hashable | None = None
    ) -> pd.DataFrame:
        """The flagged rows, worst first. Of Dask data, the worst 1,000 are given.

        Parameters
        ----------
        alpha : float
            The level at which rows are flagged, within each group of ``by=``.
        adjust : {"fdr", "holm", "none"} or None
            "fdr" is Benjamini and Hochberg's false discovery rate, and "holm" a family-wise level.
        level : column name, optional
            With random effects: their grouping column, to list the flagged groups.

        Returns
        -------
        DataFrame
            ``distance``, ``pvalue``, the ``adjusted`` p-value, and the columns ``responsible``. A
            column is high or low given the row's other columns.
        """
        rate, rule = checked_alpha(alpha), checked_adjustment(adjust)
        judges = self._groups.judges
        if level is None:
            table = judges.stack(lambda group: rowwise.outlier_table(group, rate, rule))
            total, kind = self.nobs, "rows"
        else:
            table, total = self._flagged_groups(level, rate, rule)
            kind = "groups"
        flagged = len(table)
        if isinstance(self._groups.source, Partitions):
            each = judges.by_level.values()
            flagged = sum(group.pvalue_counts.significant(rate, rule) for group in each)
        note = f"{flagged:,} of {total:,} {kind}, at {RULES[rule]} of {100 * rate:g}%."
        if len(table) < flagged:
            note += f" The worst {len(table):,} are shown."
        return Frame._of(table, f"Flagged {kind}", note + rowwise.of_tail(self._groups))

    def _flagged_groups(self, level: Hashable, alpha: float, rule: str) -> tuple[pd.DataFrame, int]:
        """Their table, and the number of all the groups."""
        raise TrimlikError(
            'outlier_table(level=) needs random effects, as in "y ~ x + (1 | subject)".'
        )

    @lazy_on_dask
    def screen(
        self, new: Any, alpha: float = 0.05, adjust: Adjustment = None, *, weights: Any = None
    ) -> pd.DataFrame:
        """Judge rows that were not fitted.

        An incomplete row is judged on the responses that it has. A row with an infinite response
        is flagged, and one with an unseen level or an infinite covariate is not judged.

        Parameters
        ----------
        new : frame
            Its columns are matched by name. A Dask frame gives a lazy result.
        alpha : float
            Without `adjust`, this share of good rows is flagged.
        adjust : {"fdr", "holm", "none"} or None
            "fdr" is Benjamini and Hochberg's false discovery rate, and "holm" a family-wise level.
        weights : column name or array, optional
            For a fit with weights: those of the new rows, unless they have the same column.

        Returns
        -------
        DataFrame
            Each row's ``distance`` (not squared), the ``cutoff``, a ``pvalue`` that allows for the
            error of the fit, whether it is an ``outlier``, and the columns or the fault that are
            ``responsible``. A cellwise fit also names each row's bad ``cells``.
        """
        level, rule = checked_alpha(alpha), checked_adjustment(adjust)
        judges = self._groups.judges
        batch = Batch.new(judges, new, "screen()", weights=weights, fewest=1, judging=True)
        table = self._screened(batch, level, rule)
        return titled(table, level, rule, rowwise.of_tail(self._groups))

    def _screened(self, batch: Batch, alpha: float, rule: str) -> pd.DataFrame:
        return rowwise.screen(batch, alpha, rule)

    @lazy_on_dask
    def predict(
        self,
        new: Any = None,
        interval: Literal["confidence", "prediction"] | None = None,
        alpha: float = 0.05,
        *,
        weights: Any = None,
    ) -> Any:
        """The fitted mean at new rows, with the fit's own levels, centres and knots.

        A transformed response comes back in the caller's units, where that mean is its median.

        Parameters
        ----------
        new : frame, optional
            The covariates; by default, those of the fitted rows. A Dask frame gives a lazy result.
        interval : {"confidence", "prediction"}, optional
            "confidence" limits are for the mean, and "prediction" limits for a new good row.
        alpha : float
            The intervals have the level 1 − alpha.
        weights : column name or array, optional
            For a fit with weights: those of the new rows, unless they have the same column.

        Returns
        -------
        Series or DataFrame
            Laid out as `fittedvalues` is. With `interval` the columns are ``estimate``, ``lower``
            and ``upper``, under each response's name if there are several.
        """
        groups, level = self._groups, checked_alpha(alpha)
        kind = checked_choice("interval", interval, (None, "confidence", "prediction"))

        def rows_for(fits: Groups) -> Batch:
            if new is None:
                return Batch.fitted(fits, "predict() without new rows", standardised=False)
            what = "predict()" if fits is groups else ""
            return Batch.new(fits, new, what, False, weighing=kind == "prediction", weights=weights)

        batch = rows_for(groups)
        if kind is None:
            return self._by_response(ranges.predictions(groups, batch))
        if kind == "confidence" or groups.judges is groups:
            return ranges.intervals(groups, batch, kind, level)
        table = ranges.intervals(groups.judges, rows_for(groups.judges), kind, level)
        return ranges.around(ranges.predictions(groups, batch), table)

    # Tests

    def wald_test(self, constraints: Any, value: Any = None) -> HypothesisTest:
        """Test linear constraints on `params`. That of one parameter agrees with its interval.

        Parameters
        ----------
        constraints : str, list of str, matrix or pair
            Text such as ``"location[a] = location[b], scatter[a,b] = 0"``; with ``by=``, write
            ``"Adelie:location[a]"``. Or a matrix R, or the pair ``(R, value)``.
        value : float or array, optional
            What R @ params equals under the hypothesis; by default, zero.

        Returns
        -------
        HypothesisTest
        """
        return testing.wald(self._groups, constraints, value)

    def anova(self, typ: "Literal[2, 3] | Results" = 3) -> pd.DataFrame:
        """A Wald test of each term, in all responses at once; or the test between two fits.

        With ``by=`` and no right-hand side, it tests that the groups share one location.

        Parameters
        ----------
        typ : 2, 3 or another fit
            Under an interaction, type 3 tests a term averaged over the other factors' levels, with
            other covariates at zero. Type 2 leaves out the interactions that contain the term.
            Neither depends on how factors are coded. ``small.anova(large)`` tests the terms that
            the larger of two nested fits adds. They must have the same rows.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``df_denom`` and ``pvalue`` for each term.
        """
        if isinstance(typ, Results):
            for small, large in (self, typ), (typ, self):
                of_effects = large._effects_test(small._groups)
                if of_effects is not None:
                    return of_effects
            table, title = nested.nested_test(self._groups, typ._groups), "Test of the added terms"
        else:
            table = testing.anova(self._groups, checked_choice("typ", typ, (2, 3)))
            title = f"Tests of terms (type {typ})"
        note = "The statistic is " + ("F." if table["df_denom"].notna().any() else "chi-square.")
        if not isinstance(typ, Results):
            note = f"{note} {testing.at_zero_note(self._groups, typ)}".strip()
        return Frame._of(table, title, note)

    def _effects_test(self, small: Groups) -> pd.DataFrame | None:
        """Of the random terms that this fit adds, if it adds any."""
        return None

    def means(
        self,
        factor: Any = None,
        *,
        by: Any = None,
        at: Mapping[Any, Any] | None = None,
        original: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The estimated marginal mean of each level.

        It is the average of `predict` over the levels of the other factors, with equal weights. A
        column with two values, such as 0 and 1, counts as a factor.

        Parameters
        ----------
        factor : name or list of names, optional
            By default, every factor.
        by : name or list of names, optional
            Give the means within each level of these.
        at : dict, optional
            Values of covariates, such as ``{"age": [40, 60]}``. The others are at their medians.
        original : bool
            Undo a transform, or a logarithm or square root in the formula. The mean on that scale
            is then a median in the column's own units.
        alpha : float
            The intervals have the level 1 − alpha.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower`` and ``upper`` for each level.
        """
        grid = Reference(self._groups.recipe, at)
        table = margins.means(self._groups, grid, factor, by, original, checked_alpha(alpha))
        note = limits_note(alpha) + grid.conditions()
        return self._table(table.drop(columns="pvalue"), "Marginal means", note)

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
        interaction: bool = False,
    ) -> pd.DataFrame:
        """The difference between each pair of `means`.

        Parameters
        ----------
        factor : name or list of names, optional
            A list compares cells. By default it is the fit's ``by=``, or else each factor in turn.
        alpha : float
            The intervals have the level 1 − alpha.
        simultaneous : bool
            Whether limits and p-values hold for all of a factor's pairs and responses at once,
            within each level of `by`.
        by, at : optional
            As in `means`.
        reference : level, optional
            Compare each of the other levels with this one only.
        original : bool
            For a logged response, or a log or logit link, give ratios.
        interaction : bool
            Give differences of differences, for a `factor` such as ``"arm:visit"``. `reference`
            is then a tuple, with a level or None for each factor.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper`` and ``pvalue`` for each pair.
        """
        pairs = margins.Pairs(checked_alpha(alpha), simultaneous, reference, original, interaction)
        table = margins.contrasts(
            self._groups, Reference(self._groups.recipe, at), factor, by, pairs
        )
        note = limits_note(alpha) + margins.contrasts_note(self._groups, table, at, simultaneous)
        return self._table(table, "Ratios" if original else "Contrasts", note)

    def slopes(
        self,
        covariate: Any,
        *,
        by: Any = None,
        at: Mapping[Any, Any] | None = None,
        contrast: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The slope of the fitted mean in a covariate, on the scale that was fitted.

        Parameters
        ----------
        covariate : name
            A numeric column. Every term that uses it counts, such as its square or a spline.
        by : name or list of names, optional
            Give a slope for each level of these. By default they are the factors that interact
            with the covariate; ``by=[]`` gives the slope averaged over their levels.
        at : dict, optional
            Values of covariates, this one too. The others are at their medians.
        contrast : bool
            Give the differences between the levels' slopes, with simultaneous limits.
        alpha : float
            The intervals have the level 1 − alpha.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper`` and ``pvalue``.
        """
        groups, alpha = self._groups, checked_alpha(alpha)
        estimate = groups.first.estimate
        grid = Slopes(groups.recipe, at, covariate, estimate.design_root * estimate.count**0.5)
        if contrast:
            factors = by if by is not None or groups.by is not None else grid.default_factors
            table = margins.contrasts(groups, grid, factors, None, margins.Pairs(alpha))
            note = margins.contrasts_note(groups, table, at or {}, True)
            return self._table(
                table, f"Differences of the slopes in {covariate}", limits_note(alpha) + note
            )
        table = margins.means(groups, grid, by, None, False, alpha)
        return self._table(table, f"Slopes in {covariate}", limits_note(alpha) + grid.conditions())

    def estimate(self, *expressions: str, alpha: float = 0.05, **named: str) -> pd.DataFrame:
        """Any smooth function of the parameters, with its interval.

        A ratio has Fieller's interval, which is infinite if the denominator may be zero. Anything
        else has the delta method's, made within any outer function such as ``exp``.

        Parameters
        ----------
        *expressions : str
            Such as ``"educ / exper"`` or ``"sqrt(variance) / Intercept"``. Name parameters as a
            table does. They are interpreted, and no code is run.
        alpha : float
            The intervals have the level 1 − alpha.
        **named : str
            More expressions, which the table shows under their keywords.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper``, and the ``pvalue`` for zero.
        """
        table = estimates(
            self._groups, {**{str(e): e for e in expressions}, **named}, checked_alpha(alpha)
        )
        note = limits_note(alpha)
        if np.isinf(table[["lower", "upper"]]).any(axis=None):
            note += " An infinite limit means that a denominator may be zero."
        return Frame._of(table, "Estimates", note)

    # Output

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
        return self._summary(self._groups, checked_alpha(alpha)).full()

    def plot(self, kind: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw the fit's diagnostics. To save them, call ``matplotlib.pyplot.savefig(path)`` next.

        Parameters
        ----------
        kind : str, optional
            One kind of plot. Every fit has "distances", "control" and "forest", and its class
            lists the rest.
        ax : Axes, optional
            Where to draw.
        **options
            Those of that kind. Plots of rows take ``label=5``, the number of worst rows to name.

        Returns
        -------
        Axes, or an array of them
        """
        return draw(self._plots(), kind, options, self._groups, ax)

    def _plots(self) -> dict[str | None, Callable[..., Any]]:
        from .plots import control, distances, forest

        kinds = {"distances": distances, "control": control, "forest": partial(forest, {})}
        return {None: distances, **kinds}  # type: ignore[dict-item]

    def _facts(self) -> dict[str, Any]:
        """Its choices and counts, for `compare`."""
        fits = self._groups.by_level.values()
        return {
            "errors": errors_text(self._groups),
            "family": self._groups.first.family_name,
            "trim": ", ".join(dict.fromkeys(f"{group.estimate.trim:.3g}" for group in fits)),
            "rows used": f"{self.nobs:,}",
            "flagged": f"{sum(group.flagged for group in fits):,}",
        }

    def _report(self) -> Report:
        return self._summary(self._groups, 0.05).brief()


def _derived(base: type[Results]) -> Iterator[type[Results]]:
    for kind in base.__subclasses__():
        yield kind
        yield from _derived(kind)
