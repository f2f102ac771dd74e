"""How much of hindsight's saving over deterministic control the ergodic scheme wins.

    python benchmarks/tuning.py [SMART_DATA_FOLDER]

Beside the default stands a step that is not learnt: mu = k * value of energy / (2 R cap). To try other constants,
edit pp_eem/policies/schemes/ergodic.py. The last two measured days must stay out of any tuning.
"""

import sys
import warnings
from dataclasses import replace
from unittest import mock

import cvxpy as cp
import numpy as np
import pandas as pd

from pp_eem import Limits, Prices, hindsight, simulate
from pp_eem.data.simbench_grids import simbench_net, simbench_profiles
from pp_eem.dispatch.convex.socp import RelaxedProgram
from pp_eem.networks import ieee123, sce56
from pp_eem.policies.schemes import ergodic
from pp_eem.profiles import smart_profiles, synthetic_profiles

FINE = {"prices": Prices(300, 150), "slot": "30s"}
SHORT = Limits(max_excursion="15min")


def cases(folder):
    """(name, net, profiles, options, hindsight's model)."""
    net = sce56()
    for day in ("2011-08-12", "2011-07-30", "2011-08-13") if folder else ():
        yield f"sce56, measured {day}", net, smart_profiles(net, folder, day), {**FINE, "limits": SHORT}, "socp"
    for seed, cloud in ((1, 0.3), (2, 0.6)):
        profiles = synthetic_profiles(net, seed=seed, cloud=cloud)
        yield f"sce56, synthetic, {cloud:.0%} cloud", net, profiles, {**FINE, "limits": SHORT}, "socp"
    net = ieee123(capacitors=True, pv_mw=2.4)
    net.load[["p_mw", "q_mvar"]] /= 3
    options = {**FINE, "limits": Limits((0.95, 1.01), max_excursion="15min")}
    yield "ieee123, synthetic", net, synthetic_profiles(net, duration="3h", seed=4, cloud=0.4), options, "socp"
    for code, first, days, limits in (
        ("1-MV-rural--2-sw", 147, 4, Limits(q_max=0)),
        ("1-LV-rural1--2-sw", 143, 5, Limits((0.95, 1.035), q_max=0.2)),
    ):
        net = simbench_net(code)
        yield (
            f"{code}, {days} days",
            net,
            simbench_profiles(net, range(96 * first, 96 * (first + days))),
            {"limits": limits},
            "ac",
        )


def best_within_caps(net, profiles, options):
    """Hindsight on sce56 under the debt guarantee in place of the mean: no ergodic scheme can do better."""
    slots, cap, add_terms = len(profiles["sgen", "p_mw"]), (1.03**2 - 1.02**2) * 30, RelaxedProgram._add_terms

    def with_debts(program):
        coupling = program.template.coupling
        program.template = replace(program.template, coupling=coupling._replace(bound=coupling.bound + cap))
        add_terms(program)
        for nodes in program.template.grid.inverter_node.reshape(-1, slots):
            v, debt = program.v[nodes], cp.Variable(slots + 1)
            program.constraints += [debt[1:] >= debt[:-1] + v - 1.02**2, debt >= 0, debt <= cap]

    with mock.patch.object(RelaxedProgram, "_add_terms", with_debts):
        return hindsight(net, profiles, **options).summary().cost


def fixed_step(k):
    """Patch the scheme to keep its first guess. Compiled code has its constants frozen in, so it runs as Python."""
    return mock.patch.multiple(
        ergodic,
        _learnt_penalties=ergodic._learnt_penalties.py_func,
        MARKUP=1,
        BASE_SHARE=0,
        MAX_SHADOW_PRICE=0,
        HORIZON=1e-9,
        FIRST_GUESS=k,
        FIRST_WEIGHT=1e9,
    )


def measure(name, net, profiles, options, model):
    def run(**more):
        return simulate(net, profiles, engine="fast", **options, **more).summary()

    deterministic, ours = run(scheme="deterministic").cost, run()
    saving = deterministic - hindsight(net, profiles, model=model, **options).summary().cost
    costs = {"default": ours.cost}
    for k in (0.1, 0.3, 1):
        with fixed_step(k):
            costs[f"k={k}"] = run().cost
    costs["best within caps"] = best_within_caps(net, profiles, options) if name.startswith("sce56") else np.nan
    shares = {f"{label} %": 100 * (deterministic - cost) / saving for label, cost in costs.items()}
    return {"deterministic": deterministic, "hindsight saves": saving, **shares, "worst mean pu": ours.max_mean_vm_pu}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = pd.DataFrame({case[0]: measure(*case) for case in cases(sys.argv[1] if sys.argv[1:] else None)}).T
    print(table.to_string(float_format="{:.6g}".format))
