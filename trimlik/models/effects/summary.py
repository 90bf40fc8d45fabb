"""What random effects add to a summary."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from ..._input.wording import literal
from ..._present.blocks import Section, Table
from ..._present.numbers import Interval, Number
from ..._results.facts import Fact
from ..._results.summary import interval_header, worst_table
from ...inference._pvalues import DEFAULT_RULE
from ..linear.summary import Summary
from . import tables


class MixedSummary(Summary):
    title = "Robust linear mixed model"

    def _judged(self, f: int) -> tuple[pd.DataFrame, int]:
        table = self.groups.stack(partial(tables.judged, f=f, adjust=DEFAULT_RULE[1]))
        table = table.sort_values("pvalue", kind="stable")
        return table, int((table["adjusted"] <= DEFAULT_RULE[0]).sum())

    def found(self) -> list[Fact]:
        groupings, counts = self.groups.recipe.groupings, []
        for f, grouping in enumerate(groupings):
            table, flagged = self._judged(f)
            name = f" of {grouping.name}" if groupings[1:] else ""
            counts.append(f"{len(table):,}{name} ({flagged:,} outlying)")
        facts = super().found()
        return [*facts[:1], ("Groups", ", ".join(counts)), *facts[1:]]

    def scales(self) -> Section:
        table, rows = self.groups.stack(partial(tables.components, alpha=self.alpha)), []
        stubs = table.index.nlevels
        for name, value, low, high in table.itertuples():
            error, names = (high - low) / 4, name if stubs > 1 else [name]
            rows.append([*names, Number(value, error), Interval(low, high, error)])
        header = [*[""] * stubs, "estimate", interval_header(self.alpha)]
        note = tables.note(self.groups.recipe, table).strip()
        return Table("Variance components", header, rows, stubs, note)

    def outlying(self) -> Iterator[Section]:
        yield from super().outlying()
        for f, grouping in enumerate(self.groups.recipe.groupings):
            worst, flagged = self._judged(f)
            call = f"outlier_table(level={literal(grouping.name)})"
            yield worst_table(worst.iloc[: min(max(flagged, 3), 10)], "group", call)
