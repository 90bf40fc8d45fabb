"""What random effects add to a summary."""

from collections.abc import Iterator

from ..._input.wording import literal
from ..._present.blocks import Section, Table
from ..._present.numbers import Interval, Number
from ..._results.facts import Fact
from ..._results.screening import flags
from ..._results.summary import interval_header, worst_table
from ...inference._pvalues import DEFAULT_RULE
from ..linear.summary import Summary
from . import tables


class MixedSummary(Summary):
    title = "Robust linear mixed model"

    def found(self) -> list[Fact]:
        flagged = flags(tables.mixed(self.groups)[0].group_pvalues)
        contamination, *rest = super().found()
        return [contamination, ("Groups", f"{len(flagged):,} ({flagged.sum():,} outlying)"), *rest]

    def scales(self) -> Section:
        table, rows = tables.components(self.groups, self.alpha), []
        for name, value, low, high in table.itertuples():
            error = (high - low) / 4
            rows.append([name, Number(value, error), Interval(low, high, error)])
        header = ["", "estimate", interval_header(self.alpha)]
        return Table("Variance components", header, rows, 1, tables.boundaries(table).strip())

    def outlying(self) -> Iterator[Section]:
        yield from super().outlying()
        worst = tables.judged(self.groups, DEFAULT_RULE[1])
        shown = min(max((worst["adjusted"] <= DEFAULT_RULE[0]).sum(), 3), 10)
        call = f"outlier_table(level={literal(tables.mixed(self.groups)[1].group)})"
        yield worst_table(worst.iloc[:shown], "group", call)
