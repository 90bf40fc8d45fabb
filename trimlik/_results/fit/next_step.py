"""The head of a report whose model check fails: what is wrong, and the one call to try next."""

from collections.abc import Iterable

from ..._input.advice import call_without
from ..._input.arguments import transform_of, written
from ..._input.partitions import Partitions
from ..._input.wording import listing
from ..._present.blocks import Note
from ...inference._model_check import Finding
from ...inference._residual_checks import enough_lags
from .groups import Group, Groups

# So many rows of a Dask frame are enough to choose a scale or a family by.
_ROWS_IN_MEMORY = 100_000
_LOOK = "No option mends that, so look at the rows"
_SIGNS = {
    "tied values": "a majority of tied values",
    "many flagged": "over a quarter of the rows are flagged",
    "flagged cluster": "the flagged rows lie close together",
    "skewness": "skewness",
    "heavy tails": "heavy tails",
    "two peaks": "a flat top or two peaks",
    "unequal variances": "unequal variances",
    "dependent neighbours": "dependence between neighbouring rows",
}
Found = dict[str, list[tuple[Group, Finding]]]


def _found(groups: Groups) -> Found:
    found: Found = {sign: [] for sign in _SIGNS}
    for group in groups.by_level.values():
        for finding in group.diagnostics.findings:
            if finding.matters:
                found.setdefault(finding.sign, []).append((group, finding))
    return {sign: each for sign, each in found.items() if each}


def _columns(findings: Iterable[tuple[Group, Finding]]) -> list[int]:
    return sorted({j for _, finding in findings for j in finding.concerned})


def verdict(groups: Groups) -> list[Note]:
    """Nothing, if the check passes."""
    found = _found(groups)
    if not found:
        return []
    clauses = [_clause(groups, sign, each) for sign, each in found.items()]
    return [Note(f"The model check fails: {'; '.join(clauses)}.", warning=True), *call(groups)]


def _clause(groups: Groups, sign: str, findings: list[tuple[Group, Finding]]) -> str:
    names, text = groups.recipe.names[_columns(findings)], _SIGNS.get(sign, sign)
    if sign == "many flagged" and groups.by is None:
        text = (
            f"{groups.first.diagnostics.flagged:,} of {groups.first.estimate.n:,} rows are flagged"
        )
    if len(names):
        text += f"{', for values of' if sign == 'many flagged' else ' in'} "
        text += listing(names, len(names))
    elif sign in ("skewness", "two peaks"):
        text += " in a combination of the columns"
    if terms := dict.fromkeys(finding.term for _, finding in findings if finding.term):
        text += f" across {', '.join(terms)}"
    if groups.by is not None:
        failing = [group for group, _ in findings]
        levels = [level for level, group in groups.by_level.items() if group in failing]
        text += f" (group{'s' * (len(levels) > 1)} {listing(levels, 12)})"
    return text


def _remedy(groups: Groups, found: Found) -> tuple[str, dict[str, str]]:
    """The first option that the signs call for and the fit does not have yet."""
    recipe, first = groups.recipe, groups.first
    given, spec = first.arguments, first.estimate.spec
    lopsided = [*found.get("skewness", ()), *found.get("unequal variances", ())]
    # A tight cluster of flagged rows is no tail, unless the others are skewed too.
    tailed = "flagged cluster" not in found and ("heavy tails" in found or "many flagged" in found)
    if tailed:
        lopsided += found.get("many flagged", ())
    if lopsided and given.get("transform") != '"auto"':
        own, concerned = transform_of(recipe), _columns(lopsided) or range(first.estimate.p)
        more = {str(recipe.own_names[j]): "auto" for j in concerned}
        option = written({"transform": more | own if "transform" in given else "auto"})
        if more.keys() - own.keys() and option["transform"] != given.get("transform"):
            return "Try a scale on which the responses are symmetric", option
    if tailed and first.fit.tails is None:
        return "Try a family that learns how heavy the tails are", {"family": "tl.StudentT()"}
    if "two peaks" in found or "flagged cluster" in found:
        return "There may be a second group, so look at the rows", {}
    if neighbours := found.get("dependent neighbours"):
        lags = max(enough_lags(finding.size, group.estimate.n) for group, finding in neighbours)
        lags = min(lags, *(group.estimate.n // 4 for group in groups.by_level.values()))
        return "If the rows are in time order, allow for that", {"lags": str(lags)}
    if "unequal variances" in found and spec.cov_type != "sandwich":
        return "Try errors that allow for that", {"cov_type": '"sandwich"'}
    return _LOOK, {}


def _without(groups: Groups, tied: list[int]) -> tuple[str, dict[str, str]]:
    """With such a column, a fit on another scale or family may well be an exact fit."""
    recipe = groups.recipe
    if len(tied) == len(recipe.names):
        return _LOOK, {}
    change = {}
    if groups.first.arguments.get("transform", "").startswith("{"):
        change = written({"transform": transform_of(recipe, tied)})
    return f"Leave out {listing(recipe.own_names[tied], len(tied))}", change


def call(groups: Groups) -> list[Note]:
    found = _found(groups)
    tied = _columns(found.get("tied values", ()))
    reason, change = _without(groups, tied) if tied else _remedy(groups, found)
    tied = [] if reason == _LOOK else tied
    arguments = dict(groups.first.arguments) | change
    if (tied or "transform" in change) and arguments.get("start") == "start":
        del arguments["start"]  # It is for other columns, or another scale.
    if "lags" in change:
        arguments.pop("cov_type", None)
    data = "df"
    if isinstance(groups.source, Partitions) and not tied and "cov_type" not in change:
        share = _ROWS_IN_MEMORY / groups.total
        drawn = f".sample(frac={share:.2g}, random_state=0)" * (share < 1 and "lags" not in change)
        data = f"df{drawn}.compute()"
    code = call_without(groups.recipe, tied, arguments, data)
    same = "".join(f", and {name} is as before" for name, code in arguments.items() if name == code)
    return [
        Note(f"{reason} (df is your data{same}):"),
        Note(f"tl.{code}{'' if change or tied else '.plot()'}", code=True),
    ]
