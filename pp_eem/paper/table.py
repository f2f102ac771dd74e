"""Our values beside the paper's."""

import pandas as pd

from pp_eem.paper.experiments import RunName

PAPER_COST = {
    ("first", "deterministic-socp"): -565,
    ("first", "subgradient-socp"): -589,
    ("ieee123", "deterministic-ldf"): -991,
    ("ieee123", "subgradient-ldf"): -1146,
}
"""In $ over the whole run, by experiment and variant."""
EXPERIMENTS = ["first", "steps", "day", "ieee123"]
"""In the paper's order."""
GAUSSIAN = ("first", "steps")


def tabulate(summaries: pd.DataFrame, source: str) -> pd.DataFrame:
    """Return a row for each experiment and variant. `source` names the profiles of those that last a day.

    Costs are in $ over the whole run, and means over the seeds. Voltages are those of the worst seed.
    """
    names = [RunName.parse(name) for name in summaries.index]
    experiment = pd.Index([name.experiment for name in names], name="experiment")
    variant = pd.Index([name.variant for name in names], name="run")
    table = summaries.groupby([experiment, variant], sort=False).agg(
        seeds=("cost", "size"),
        cost=("cost", "mean"),
        curtailed_mwh=("curtailed_mwh", "mean"),
        max_mean_vm_pu=("max_mean_vm_pu", "max"),
        max_vm_pu=("max_vm_pu", "max"),
        hard_limits_held=("hard_limits_held", "all"),
        average_limits_held=("average_limits_held", "all"),
    )
    profiles = ["Gaussian" if name in GAUSSIAN else source for name in table.index.get_level_values("experiment")]
    table.insert(0, "profiles", profiles)
    table.insert(table.columns.get_loc("cost"), "paper_cost", pd.Series(PAPER_COST))
    return table.loc[EXPERIMENTS]
