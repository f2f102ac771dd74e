"""All devices, schemes and forecasts on seeded synthetic rings, with the logged setpoints replayed through `runpp`.

A new feature gets a place in `mixed_net` or `mixed_options`.
"""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMController, Limits, Meters, Prices, Thermal, simulate
from tests.support.cases import add_profiles, run
from tests.support.random_nets import random_profiles, random_tree

pytestmark = pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")

SLOTS = 12
HARD_BAND = (0.96, 1.04)
SEEDS = [pytest.param(seed, marks=() if seed in (0, 1, 3, 4, 6) else pytest.mark.long) for seed in range(96)]


def mixed_net(seed):
    """A substation with taps, a 20 kV feeder with a tie and a shunt, a small tapped transformer, and two batteries."""
    rng = np.random.default_rng([seed, 2])
    net = random_tree(seed, 7, 3)
    station, *feeder = [net.ext_grid.bus[0], *net.load.bus]
    net.ext_grid["bus"] = grid = pp.create_bus(net, 110, index=100)
    if seed % 3 == 2:
        third = pp.create_bus(net, 10, index=101)
        pp.create_transformer3w(net, grid, station, third, "63/25/38 MVA 110/20/10 kV")
        pp.create_load(net, third, 1.0, 0.2)
    else:
        for _ in range(1 + seed % 3):
            pp.create_transformer(net, grid, station, "25 MVA 110/20 kV")
    if seed % 5:
        pp.create_line_from_parameters(net, feeder[0], feeder[-1], 4.0, 0.3, 0.3, 10, rng.uniform(0.05, 0.2))
    village = pp.create_bus(net, 0.4, index=102)
    pp.create_transformer(net, rng.choice(feeder), village, "0.25 MVA 20/0.4 kV")
    pp.create_load(net, village, 0.05, 0.01)
    pp.create_sgen(net, village, 0.45, sn_mva=0.5, index=100)
    pp.create_shunt(net, rng.choice(feeder), rng.choice([-0.3, 0.3]), step=1, max_step=3)
    size = rng.uniform(0.3, 1.0, 2)
    pp.create_storages(net, rng.choice(feeder, 2), 0.0, 2 * size, sn_mva=size, soc_percent=rng.uniform(0, 100, 2))
    net.storage["efficiency_percent"] = 92.0
    net.storage["min_p_mw"] = -size * [1, rng.integers(2)]
    net.load["max_p_mw"] = 1.6 * net.load.p_mw
    return net


def mixed_options(seed, profiles):
    rng = np.random.default_rng([seed, 3])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    own_forecast = {key: frame * rng.uniform(0.8, 1.2, frame.shape) for key, frame in profiles.items()}
    limits = Limits(
        vm_avg_pu=(0.97, 1.03),
        vm_hard_pu=HARD_BAND,
        q_max=pick(0.0, 0.3, None),
        overload=pick(1.0, 1.0, 1.1),
        max_export_mw=pick(None, 4.0),
        max_curtailed_share=pick(None, None, 0.2),
        window=pick(None, None, "3h"),
        thermal=pick(None, Thermal(ambient_c=25), Thermal(ambient_c=25)),
        max_delay="3h",
    )
    return {
        "forecast": ["perfect", "robust", own_forecast, "persistence"][seed % 4],
        "scheme": pick("ergodic", "ergodic", "deterministic"),
        "limits": limits,
        "prices": Prices(pd.Series(rng.normal(70, 60, SLOTS)), feed_in=pick(0.0, 20.0), wear=pick(0.0, 5.0)),
        "slot": "1h",
        "taps": "all",
        "shunts": "all",
        "storages": "all",
        "loads": pick((), (1, 3, 4)),
    }


def knowledge(net, seed):
    """For a third of the seeds, a copy with wrong lines, and meters at some buses."""
    if seed % 3 != 1:
        return {}
    rng = np.random.default_rng([seed, 4])
    known = copy.deepcopy(net)
    known.line["length_km"] *= rng.uniform(0.8, 1.1, len(net.line))
    return {"known_net": known, "meters": Meters(net.bus.index.drop(rng.choice(net.load.bus[:6], 2)))}


def run_with_a_break(net, profiles, options):
    """In `run_timeseries`, saved and loaded half-way."""
    net = add_profiles(copy.deepcopy(net), profiles)
    EEMController(net, **options)
    run(net, range(SLOTS // 2), numba=False)
    net = pp.from_json_string(pp.to_json(net))
    run(net, range(SLOTS // 2, SLOTS), numba=False)
    return net.controller.object.iloc[-1].results


def replay(net, profiles, results, step):
    logged = {
        ("sgen", "p_mw"): results.p_mw,
        ("sgen", "q_mvar"): results.q_mvar,
        ("storage", "p_mw"): results.storage_p_mw,
        ("storage", "q_mvar"): results.storage_q_mvar,
        ("load", "p_mw"): results.load_p_mw,
        ("load", "q_mvar"): results.load_q_mvar,
        ("trafo", "tap_pos"): results.tap_pos,
        ("trafo3w", "tap_pos"): results.tap3w_pos,
        ("shunt", "step"): results.shunt_step,
    }
    for (table, column), frame in [*profiles.items(), *logged.items()]:
        net[table].loc[frame.columns, column] = frame.loc[step].to_numpy()
    pp.runpp(net, numba=False)


def keeps_the_hard_limits(net, limits):
    by_loading = [net.res_line, net.res_trafo3w, *([] if limits.thermal else [net.res_trafo])]
    return (
        net.res_bus.vm_pu.drop(net.ext_grid.bus).between(HARD_BAND[0] - 1e-4, HARD_BAND[1] + 1e-4).all()
        and all((table.loading_percent < 100.1).all() for table in by_loading)
        and (net.res_trafo.loading_percent < 150.2).all()
        and -net.res_ext_grid.p_mw[0] < (limits.max_export_mw or np.inf) * 1.001
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_logged_setpoints_give_the_logged_results_and_keep_the_limits(seed):
    net = mixed_net(seed)
    profiles = random_profiles(net, seed, SLOTS)
    options = mixed_options(seed, profiles) | knowledge(net, seed)
    limits = options["limits"]
    if seed // 4 % 2:
        results = run_with_a_break(net, profiles, options)
    else:
        results = simulate(net, profiles, engine="fast", **options)
    status = results.slots.status
    assert not status.isin(["diverged", "bad_input", "fallback"]).any()

    stored_mwh = net.storage.soc_percent / 100 * net.storage.max_e_mwh
    missed = []
    for step in range(SLOTS):
        replay(net, profiles, results, step)
        np.testing.assert_allclose(results.vm_pu.loc[step], net.res_bus.vm_pu[results.vm_pu.columns], atol=1e-6)
        np.testing.assert_allclose(results.loading_percent.loc[step, "line"], net.res_line.loading_percent, atol=1e-3)
        assert results.slots.p_grid_mw[step] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-5)
        if not keeps_the_hard_limits(net, limits):
            missed.append(step)

        plants, batteries = net.res_sgen, net.res_storage
        assert (plants.p_mw <= profiles["sgen", "p_mw"].loc[step] + 1e-9).all()
        assert (np.hypot(plants.p_mw, plants.q_mvar) <= net.sgen.sn_mva * limits.overload * (1 + 1e-6)).all()
        assert (np.hypot(batteries.p_mw, batteries.q_mvar) <= net.storage.sn_mva * (1 + 1e-6)).all()
        assert (batteries.p_mw >= net.storage.min_p_mw - 1e-9).all()
        stored_mwh += batteries.p_mw * np.where(batteries.p_mw > 0, 0.92, 1 / 0.92)
        np.testing.assert_allclose(results.soc_percent.loc[step], 100 * stored_mwh / net.storage.max_e_mwh, atol=1e-4)

    accounted_mwh = (results.load_p_mw + results.lost_load_mw).cumsum() + results.backlog_mwh
    np.testing.assert_allclose(accounted_mwh, profiles["load", "p_mw"][list(options["loads"])].cumsum(), atol=1e-4)
    reachable_misses = [step for step in missed if status[step] != "limits_unreachable"]
    if options["forecast"] == "perfect" and "known_net" not in options:
        assert reachable_misses == []
        assert not (results.hot_spot_c[status == "optimal"] > 120.1).any(axis=None)
    elif options["forecast"] != "persistence":
        assert len(reachable_misses) <= 5
    if missed:
        assert not results.summary().hard_limits_held
    in_parallel = net.trafo.index[net.trafo.vn_hv_kv == 110]
    assert (results.tap_pos[in_parallel].nunique(axis=1) <= 1).all()
