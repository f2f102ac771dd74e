import copy
import doctest
import functools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

from pp_eem import Limits, networks, plots, simulate
from pp_eem.engines.sample import Sample
from pp_eem.results import changed
from tests.support.cases import chain, replay, sun, without_sgens

SCE56 = functools.cache(networks.sce56)


@functools.cache
def run_of(case):
    values = [6, 0, 6, 6] if case == "binding" else [0]
    results = simulate(chain(), sun(values), limits=Limits(q_max=0), engine="fast")
    return without_sgens(results) if case == "no sgen" else results


def new_axes():
    return Figure().subplots()


@pytest.mark.parametrize("name", plots.__all__)
@pytest.mark.parametrize("case", ["binding", "idle", "no sgen"])
def test_each_plot_draws_on_the_axes_it_is_given_and_labels_them_with_units(name, case):
    ax = new_axes()
    arguments = (run_of(case), chain()) if name == "plot_feeder" else (run_of(case),)
    assert getattr(plots, name)(*arguments, ax=ax) is ax
    ax.figure.draw_without_rendering()
    labels = [label for one in (*ax.figure.axes, *ax.child_axes) for label in (one.get_xlabel(), one.get_ylabel())]
    assert any(labels)
    assert all("(" in label for label in labels if label)


@pytest.mark.parametrize("name", plots.__all__)
def test_each_plots_example_draws_something(name, monkeypatch):
    monkeypatch.setattr(Sample, "check", lambda _: None)
    monkeypatch.setattr(networks, "sce56", lambda **options: copy.deepcopy(SCE56(**options)))
    (example,) = doctest.DocTestFinder().find(getattr(plots, name))
    assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
    ax = example.globs["ax"]
    pyplot.close(ax.figure)
    assert ax.has_data()


def test_a_long_run_is_thinned_without_losing_its_peak():
    results = simulate(chain(), sun([0] * 1701 + [3] + [0] * 300), scheme="none", engine="fast")
    peak = plots.plot_voltages(results, new_axes()).lines[0].get_ydata()
    assert len(peak) <= 800
    assert peak.max() == results.vm_pred_pu.max().max()


def test_a_far_band_is_drawn_but_does_not_widen_the_view():
    results = simulate(chain(), sun([6, 6]), limits=Limits((0.7, 1.05), q_max=0), engine="fast")
    ax = plots.plot_voltages(results, new_axes())
    hard = next(lines for lines in ax.collections if lines.get_label() == "hard band")
    assert [segment[0, 1] for segment in hard.get_segments()] == pytest.approx([0.69, 1.06])
    assert 0.9 < ax.get_ylim()[0] < 1.06 < ax.get_ylim()[1]


def test_reactive_power_that_one_plant_gives_does_not_hide_what_another_takes():
    results = changed(run_of("binding"), q_mvar=pd.DataFrame({7: [-2.0, 0, -1, 0], 8: [0.5, 0, -1, 0]}))
    given, taken = plots.plot_reactive_power(results, new_axes()).collections
    assert given.get_paths()[0].vertices[:, 1].max() == 0.5
    assert taken.get_paths()[0].vertices[:, 1].min() == -2


def test_the_taps_of_three_winding_transformers_are_drawn():
    moved = {"tap3w_pos": pd.DataFrame({5: [0, 2, 2, 1]}), "tap3w_moves": pd.DataFrame({5: [0, 2, 0, 1]})}
    (line,) = plots.plot_positions(changed(run_of("binding"), **moved), new_axes()).lines
    assert (line.get_label(), line.get_ydata().tolist()) == ("trafo3w 5: 3 steps", [0, 2, 2, 1])


def test_the_map_has_each_lines_loading_and_names_the_worst_elements_clear_of_the_buses():
    net = chain()
    net.bus["name"] = ["Station", "", "", "Farm"]
    net.line.loc[101, "max_i_ka"] = 0.2
    pp.create_line_from_parameters(net, 20, 30, 50, 0.42, 0.3, 10, 0.4, index=99)  # beside line 101
    results = simulate(net, sun([7]), limits=Limits(q_max=0), engine="fast")
    true = replay(net, sun([7]), results, 0).res_line.loading_percent
    ax = plots.plot_feeder(results, net, new_axes())
    assert sorted(ax.collections[0].get_array()) == pytest.approx(sorted(true), abs=0.01)
    worst_bus, worst_line, worst_plant = (text.get_text() for text in ax.texts)
    assert worst_bus == "Worst voltage: 1.060 pu\nbus 40\n(Farm)"
    assert worst_line == f"Highest loading: {true[101]:.0f} %\nline 101"
    assert worst_plant == f"Most curtailed: {100 - 100 * results.p_mw[7][0] / 7:.0f} %\nsgen 7"


def test_nothing_on_the_map_hides_a_bus_or_another_label():
    net = copy.deepcopy(SCE56())
    net.bus["name"] = "A substation with a long name"
    profiles = {("sgen", "p_mw"): pd.DataFrame({0: [6.0], 1: [6.0]})}
    ax = plots.plot_feeder(simulate(net, profiles, limits=Limits(q_max=0), engine="fast"), net, new_axes())
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    boxes += [ax.get_legend().get_window_extent(), *(bar.get_tightbbox() for bar in ax.child_axes)]
    buses = ax.transData.transform(np.asarray(ax.collections[-1].get_offsets()))
    assert len(buses) == 56
    assert [box.count_contains(buses) for box in boxes] == [0] * 5
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 5
