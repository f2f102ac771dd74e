"""The results of a run, put together from parts that follow one another."""

from collections.abc import Sequence

import pandas as pd

from pp_eem.results import Results, assembled, changed
from pp_eem.results.tables import BY_ELEMENT, NOT_BY_STEP, LeftOut, by_step, columns_of, kept
from pp_eem.results.tally import folded, summary_rules


def continuing(past: Results, new: Results) -> Results:
    """Return `new` with the elements of `past` first, and with its causes. An element that only `past` has is NaN."""
    tables = {name: _in(table, _union(columns_of(past, name), table.columns)) for name, table in kept(new).items()}
    for name in BY_ELEMENT:
        both = pd.concat([getattr(past, name), getattr(new, name)])
        tables[name] = both[~both.index.duplicated(keep="last")].loc[both.index.unique()]
    return changed(new, **tables, curtailed_for=pd.concat([past.curtailed_for, new.curtailed_for], ignore_index=True))


def _union(old: pd.Index, new: pd.Index) -> pd.Index:
    if old.empty or old.equals(new):
        return new
    return old if new.empty else old.append(new[~new.isin(old)])


def _in(table: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    return table if table.columns.equals(columns) else table.reindex(columns=columns)


def reduced(new: Results, past: Results | None = None, first_row: int = 0) -> Results:
    """Return the tables that `keep` names, and for the others the tally of the run so far."""
    keep = new.settings.get("keep")
    if keep is None:
        return new
    tables = {name: table for name, table in kept(new).items() if name in keep}
    earlier = past._left_out.tally if past is not None and past._left_out else {}
    tally = folded(earlier, new, summary_rules(new.settings), first_row)
    left_out = LeftOut({name: columns_of(new, name) for name in by_step(new) if name not in keep}, tally)
    return assembled(tables | {name: getattr(new, name) for name in NOT_BY_STEP}, left_out)


def joined(earlier: Sequence[dict[str, pd.DataFrame]], last: Results) -> Results:
    """Return the whole run. `last` has all elements, and the limits, the causes and the tally of the whole run."""
    tables = {
        name: pd.concat([*(_in(part[name], table.columns) for part in earlier), table])
        for name, table in kept(last).items()
    }
    return changed(last, **tables)


def emptied(results: Results) -> Results:
    """Return the same tables, without their rows."""
    slots = results.slots.iloc[:0].copy()
    content = {
        name: pd.DataFrame(index=slots.index, columns=columns_of(results, name), dtype=float)
        for name in by_step(results)
    }
    content |= {name: getattr(results, name) for name in NOT_BY_STEP}
    content |= {"slots": slots, "limits": results.limits.iloc[:0], "curtailed_for": results.curtailed_for.iloc[:0]}
    return reduced(assembled(content))
