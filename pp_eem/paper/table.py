"""Our values beside the paper's."""

import pandas as pd

PRINTED = {
    ("first", "deterministic-socp"): -565,
    ("first", "subgradient-socp"): -589,
    ("ieee123", "deterministic-ldf"): -991,
    ("ieee123", "subgradient-ldf"): -1146,
}


def tabulate(summaries: pd.DataFrame, source: str) -> pd.DataFrame:
    """Costs are in $ over the whole run, and means over the seeds. Voltages are those of the worst seed."""
    keys = [pd.Index([name.split("_")[part] for name in summaries.index]) for part in (0, 1)]
    table = summaries.groupby(keys, sort=False).agg(
        seeds=("cost", "size"),
        cost=("cost", "mean"),
        curtailed_mwh=("curtailed_mwh", "mean"),
        max_mean_vm_pu=("max_mean_vm_pu", "max"),
        max_vm_pu=("max_vm_pu", "max"),
        hard_limits_held=("hard_limits_held", "all"),
        average_limits_held=("average_limits_held", "all"),
    )
    table.insert(0, "profiles", ["Gaussian" if name in ("first", "steps") else source for name, _ in table.index])
    table.insert(2, "paper_cost", pd.Series(PRINTED))
    return table.rename_axis(["experiment", "run"]).loc[["first", "steps", "day", "ieee123"]]
