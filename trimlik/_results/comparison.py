"""Several fits side by side, as the table for a paper."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.options import checked_share
from .._input.formula.grammar import symbols_in
from .._present.blocks import Table
from .._present.frames import exportable
from .._present.labels import no_such_parameter
from .._present.numbers import Marked, Number, Rounded
from .._present.tables import Displayed, Report
from . import naming
from .aic import common_aic
from .results import Results

_MOST_PARAMETERS = 60
_STARS = 0.05, 0.01, 0.001
_OPTIONS = "keep", "drop", "labels", "stars"
# A fit's other facts are shown only where the fits differ in them.
_CHOICES = "method", "edge", "family", "trim"
_HEADINGS = {
    "rows used": "Rows",
    "R²": "R²",
    "within R²": "Within R²",
    "marginal R²": "Marginal R²",
    "conditional R²": "Conditional R²",
    "flagged": "Outliers",
    "errors": "Std. errors",
    "AIC": "AIC",
}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Displayed):
    """Fits side by side. It prints, and has ``as_html()`` and ``as_latex()``.

    Attributes
    ----------
    params, bse, pvalues : DataFrame
        A column for each fit, with NaN where it lacks the parameter.
    fits : DataFrame
        Each fit's choices and counts, as text.
    aic : Series
        NaN for a fit that cannot be compared with the others.
    """

    params: pd.DataFrame
    bse: pd.DataFrame
    fits: pd.DataFrame
    pvalues: pd.DataFrame = field(default_factory=pd.DataFrame)
    aic: pd.Series = field(default_factory=pd.Series)
    _shown: Mapping[str, str] | None = None
    """From the label of each parameter in the table to its name there."""
    _stars: Sequence[float] = ()
    _note: str = ""

    def _report(self) -> Report:
        shown = dict(zip(self.params.index, self.params.index, strict=True))
        shown = shown if self._shown is None else dict(self._shown)
        rows: list[list[Any]] = []
        for label, name in list(shown.items())[:_MOST_PARAMETERS]:
            cells = [self._cells(label, fit) for fit in self.params.columns]
            rows += [[name, *(top for top, _ in cells)], ["", *(below for _, below in cells)]]
        rows += self._fact_rows()
        note = "Standard errors are in brackets."
        if self._stars:
            note += (
                " " + ", ".join(f"{'*' * k} p < {p:g}" for k, p in enumerate(self._stars, 1)) + "."
            )
        if len(shown) > _MOST_PARAMETERS:
            note += f" {_MOST_PARAMETERS} of {len(shown):,} parameters; all are in .params."
        header = ["", *map(str, self.params.columns)]
        table = Table("", header, rows, note=note + self._note, max_rows=len(rows))
        return Report("Comparison of fits", [table])

    def _cells(self, label: str, fit: Any) -> tuple[Any, Any]:
        value, error = self.params.at[label, fit], self.bse.at[label, fit]
        if pd.isna(value):
            return None, None
        stars = sum(self.pvalues.at[label, fit] < level for level in self._stars)
        return Marked(value, error, after="*" * stars), Marked(error, error, "(", ")")

    def _fact_rows(self) -> list[list[Any]]:
        facts = self.fits.fillna("").drop("inside", errors="ignore")
        order = [name for name in facts.index if name not in _HEADINGS] + list(_HEADINGS)
        rows = []
        for name in (name for name in order if name in facts.index):
            values = facts.loc[name].tolist()
            if len(set(filter(None, values))) > (name in _CHOICES):
                rows.append([_HEADINGS.get(name, name), *map(_fact_cell, values)])
        return rows


def _fact_cell(text: str) -> Any:
    if re.fullmatch(r"-?[\d,.]+%?", text):
        return Rounded(text)
    if "Satterthwaite" in text:
        return "model"
    return re.sub(r"^sandwich(?: \((.*)\)|, over (.*) \(.*\))$", r"\1\2", text)


def compare(*fits: Any, **named: Any) -> Comparison:
    """Set fits side by side, as the table for a paper.

    Parameters
    ----------
    *fits, **named
        Our fits and statsmodels': one by one, as a list, as a dict, or as keywords that name them.
    keep, drop : name or list of names, optional
        Parameters, terms or columns. `keep` also gives their order.
    labels : dict, optional
        Your own name for any parameter, column, level or term.
    stars : bool or list of float, optional
        True marks p-values under 0.05, 0.01 and 0.001. A list gives other levels.

    Returns
    -------
    Comparison
        Its AIC is that of each model's classical fit to the rows that at least one of our fits
        keeps, on the scale of the untransformed response.

    Examples
    --------
    >>> import trimlik as tl
    >>> engel = tl.datasets.load("engel")
    >>> line = tl.robust_regression("foodexp ~ income", engel)
    >>> logs = tl.robust_regression("log(foodexp) ~ log(income)", engel)
    >>> tl.compare(line=line, logs=logs, drop="Intercept", stars=True).aic.idxmin()
    'logs'
    """
    # A fit may be called keep or drop, as those that differ in missing= well might be.
    options = {k: named.pop(k) for k in _OPTIONS if k in named and not _is_fit(named[k])}
    given: Any = fits[0] if len(fits) == 1 and not _is_fit(fits[0]) else fits
    if isinstance(given, list | tuple):
        given = {f"fit {number}": fit for number, fit in enumerate(given, 1)}
    chosen = {**given, **named} if isinstance(given, Mapping) else {}
    if not chosen or not all(map(_is_fit, chosen.values())):
        raise TrimlikError(
            "compare() takes fits from robust_regression, robust_location or statsmodels: "
            f"compare(first, second). Its options are {', '.join(_OPTIONS)}."
        )
    ours = {name: fit for name, fit in chosen.items() if isinstance(fit, Results)}
    by_terms = len(ours) < len(chosen) or any(f._groups.recipe.regression for f in ours.values())
    labels = options.get("labels")
    tables = {
        name: _own_table(fit, by_terms, labels) if name in ours else _peer_table(fit, labels)
        for name, fit in chosen.items()
    }
    # Where statsmodels has the same parameter, it takes our name for it.
    described = pd.concat([tables[name] for name in [*ours, *chosen]])
    described = described[~described.index.duplicated()]
    selected = _selected(described, options.get("keep"), options.get("drop"))

    def column(name: str) -> pd.DataFrame:
        found = pd.DataFrame({fit: table[name].reindex(selected) for fit, table in tables.items()})
        return exportable(found)

    values, rows = common_aic([fit._groups for fit in ours.values()])
    aic = pd.Series(values, list(ours), name="AIC").reindex(list(chosen))
    facts = {n: fit._facts() if n in ours else _peer_facts(fit) for n, fit in chosen.items()}
    for name, value in aic.dropna().items():
        facts[name]["AIC"] = str(Number(value, 1.0))
    note = (
        f" The AIC is of classical fits to the {rows:,} rows that any robust fit keeps."
        if rows
        else ""
    )
    names = described.loc[selected]
    shown = names["name"] if options.get("keep") is not None else names["name"][names["is_shown"]]
    return Comparison(
        params=column("estimate"),
        bse=column("std_error"),
        pvalues=column("pvalue"),
        fits=exportable(pd.concat({name: pd.Series(own) for name, own in facts.items()}, axis=1)),
        aic=aic,
        _shown=shown.to_dict(),
        _stars=_checked_stars(options.get("stars")),
        _note=note,
    )


def _is_fit(fit: Any) -> bool:
    return isinstance(fit, Results) or all(hasattr(fit, n) for n in ("params", "bse", "model"))


def _checked_stars(stars: Any) -> tuple[float, ...]:
    if isinstance(stars, bool | None):
        return _STARS if stars else ()
    levels = [checked_share("Each level of stars", level) for level in np.ravel(stars).tolist()]
    return tuple(sorted(levels, reverse=True))


def _own_table(fit: Results, by_terms: bool, labels: Any) -> pd.DataFrame:
    """A row for each parameter, with its `name` in the table and the `keys` that select it."""
    groups, recipe = fit._groups, fit._groups.recipe
    group, p = groups.first, len(recipe.names)
    own = group.labels[group.shown]
    count, has_terms = len(recipe.design_names) * p, not group.plain or recipe.regression
    names, keys = list(own), [{label} for label in own]
    if has_terms and p == 1:
        names = naming.parameters(group, labels).tolist()
        own = [*recipe.design_names, *own[count:]] if by_terms else own
    for name, position in naming.shown_names(group).items():
        keys[position].add(name)
    order = list[int]()
    for term in naming.in_reading_order(recipe):
        columns = {str(recipe.symbols[name]) for name in symbols_in(*term.factors)}
        order += range(term.columns.start * p, term.columns.stop * p)
        for position in range(term.columns.start * p, term.columns.stop * p):
            keys[position] |= {term.name, *(columns if len(term.factors) == 1 else ())}
    order = order + list(range(count, len(own))) if by_terms else list(range(len(own)))
    table = pd.DataFrame(fit.tidy()[["estimate", "std_error", "pvalue"]])
    prefixes = groups.prefixes
    table.index = pd.Index([prefix + label for prefix in prefixes for label in own])
    renamed = naming.checked_labels(labels)
    table["name"] = [
        prefix + renamed.get(a, b) for prefix in prefixes for a, b in zip(own, names, strict=True)
    ]
    table["keys"] = keys * len(prefixes)
    is_scatter = [
        label.startswith(("scatter[", "contamination")) for label in group.labels[group.shown]
    ]
    table["is_shown"] = [
        not (has_terms and hidden and at >= count) for at, hidden in enumerate(is_scatter)
    ] * len(prefixes)
    return table.iloc[[number * len(own) + at for number in range(len(prefixes)) for at in order]]


def _peer_table(fit: Any, labels: Any) -> pd.DataFrame:
    names = getattr(fit.params, "index", fit.model.exog_names)
    names = ["Intercept" if name == "const" else str(name) for name in names]
    if np.ndim(fit.params) != 1:
        raise TrimlikError("compare() takes statsmodels' fits of one response.")
    values = {"estimate": fit.params, "std_error": fit.bse, "pvalue": fit.pvalues}
    table = pd.DataFrame({key: np.asarray(own) for key, own in values.items()}, names)
    keys = [{name, re.sub(r"\[[^\]]*\]", "", name)} for name in names]
    return table.assign(
        name=[naming.relabelled(n, labels) for n in names], keys=keys, is_shown=True
    )


def _peer_facts(fit: Any) -> dict[str, str]:
    errors = str(getattr(fit, "cov_type", ""))
    facts = {
        "rows used": f"{int(fit.nobs):,}",
        "errors": "classical" if errors == "nonrobust" else errors,
    }
    if hasattr(fit, "rsquared"):
        facts["R²"] = f"{fit.rsquared:.3f}"
    return facts


def _selected(table: pd.DataFrame, keep: Any, drop: Any) -> list[str]:
    def matching(names: Any) -> list[str]:
        found = []
        for name in [names] if isinstance(names, str) else names:
            own = [
                label
                for label, row in table.iterrows()
                if name in {label, row["name"], *row["keys"]}
            ]
            if not own:
                known = [*table.index, *(key for keys in table["keys"] for key in sorted(keys))]
                raise TrimlikError(no_such_parameter(name, known))
            found += own
        return list(dict.fromkeys(found))

    dropped = set() if drop is None else set(matching(drop))
    return [
        label for label in (table.index if keep is None else matching(keep)) if label not in dropped
    ]
