"""A net with two named loads, for files to be matched to."""

import pandapower as pp

from tests.support.cases import empty_net


def village():
    net = empty_net()
    pp.create_ext_grid(net, pp.create_buses(net, 2, 20.0)[0])
    pp.create_line_from_parameters(net, 0, 1, 12.0, 0.6, 0.4, 10.0, 0.4)
    pp.create_load(net, 1, 0.6, name="Farm")
    pp.create_load(net, 1, 0.3, name="Dairy")
    pp.create_sgen(net, 1, 2.0, sn_mva=2.2, name="PV")
    return net


NET = village()
