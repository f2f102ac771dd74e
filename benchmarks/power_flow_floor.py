"""power-grid-model's batch power flow over the profiles: the least time that a run takes, without any control."""

import numpy as np
import pandapower as pp
import structlog
from power_grid_model import PowerGridModel, initialize_array
from power_grid_model_io.converters import PandaPowerConverter

structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))


def with_storages_as_loads(net, profiles):
    """Its converter takes no storages."""
    net = pp.from_json_string(pp.to_json(net))
    loads = pp.create_loads(net, net.storage.bus, net.storage.p_mw, net.storage.q_mvar) if len(net.storage) else []
    p = profiles["load", "p_mw"].reindex(columns=net.load.index)
    if len(loads):
        p[loads] = profiles["storage", "p_mw"].to_numpy()
    q = profiles["load", "q_mvar"].reindex(columns=net.load.index, fill_value=0.0)
    net.storage = net.storage.iloc[:0]
    net.ext_grid["s_sc_max_mva"] = 1e12  # pandapower's slack has no impedance
    net.trafo[["vector_group", "vk0_percent", "vkr0_percent"]] = "Dyn", np.nan, np.nan
    return net, {"sym_load": ("load", p, q), "sym_gen": ("sgen", profiles["sgen", "p_mw"], None)}


def batch(net, profiles, steps):
    """The conversion is not timed. The run returns the voltages, by step and bus."""
    net, powers = with_storages_as_loads(net, profiles)
    converter = PandaPowerConverter()
    data, _ = converter.load_input_data(net, make_extra_info=False)
    updates = {}
    for component, (table, p, q) in powers.items():
        updates[component] = update = initialize_array("update", component, (len(steps), p.shape[1]))
        update["id"] = [converter.get_id(table, k, "const_power" if table == "load" else None) for k in p.columns]
        update["p_specified"] = 1e6 * p.loc[steps]
        if q is not None:
            update["q_specified"] = 1e6 * q.loc[steps]
    wanted = ["node", "line", "transformer", "source"]

    def run():
        results = PowerGridModel(data).calculate_power_flow(update_data=updates, output_component_types=wanted)
        return results["node"]["u_pu"][:, : len(net.bus)]

    return run
