"""The results of a run, put together from parts that follow one another."""

from collections.abc import Sequence

import pandas as pd

from pp_eem.results import Results, changed
from pp_eem.results.tables import BY_STEP, LeftOut, columns_of, kept
from pp_eem.results.tally import folded, summary_rules

ELEMENTS = {"buses": "vm_pu", "sgens": "p_mw", "storages": "soc_percent"}
"""The tables by element, each with one that has its elements as columns."""


def continuing(past: Results, new: Results) -> Results:
    """`new`, with the elements of `past` first. One that only `past` has is NaN."""
    tables = {name: _in(table, _union(columns_of(past, name), table.columns)) for name, table in kept(new).items()}
    for name, table in ELEMENTS.items():
        both = pd.concat([getattr(past, name), getattr(new, name)])
        tables[name] = both[~both.index.duplicated(keep="last")].loc[tables[table].columns]
    return changed(new, **tables)


def _union(old: pd.Index, new: pd.Index) -> pd.Index:
    return new if old.empty or old.equals(new) else old if new.empty else old.append(new[~new.isin(old)])


def _in(table: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    return table if table.columns.equals(columns) else table.reindex(columns=columns)


def reduced(new: Results, past: Results | None = None, first_row: int = 0) -> Results:
    """Copies of the tables that `keep` names, and for the others the tally of the run so far."""
    keep = new.settings.get("keep")
    tables = {name: table.copy() for name, table in kept(new).items() if keep is None or name in keep}
    if keep is None:
        return changed(new, **tables)
    earlier = past._left_out.tally if past is not None and past._left_out else {}
    tally = folded(earlier, new, summary_rules(new.settings), first_row)
    left_out = LeftOut({name: columns_of(new, name) for name in BY_STEP if name not in keep}, tally)
    others = {name: getattr(new, name) for name in (*ELEMENTS, "settings", "limits")}
    return Results(**tables, **others, _left_out=left_out)


def joined(earlier: Sequence[dict[str, pd.DataFrame]], last: Results) -> Results:
    """`last` has all elements, and the limits and the tally of the whole run."""
    tables = {
        name: pd.concat([*(_in(part[name], table.columns) for part in earlier), table])
        for name, table in kept(last).items()
    }
    return changed(last, **tables)


def emptied(results: Results) -> Results:
    """The same tables, without their rows."""
    slots = results.slots.iloc[:0]
    tables = {name: pd.DataFrame(index=slots.index, columns=columns_of(results, name), dtype=float) for name in BY_STEP}
    others = {name: getattr(results, name) for name in (*ELEMENTS, "settings")}
    return reduced(Results(**tables | {"slots": slots}, **others, limits=results.limits.iloc[:0]))
