"""What was released stays. Additions pass; a removal, a new order or a new default fails.

`surface.json` is what `surface()` returned at the last release. Write it anew at a release, once these tests pass.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_eem
from pp_eem import cli

MODULES = ("pp_eem", "pp_eem.networks", "pp_eem.profiles", "pp_eem.plots")
REQUIRED = "required"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def plain(default):
    if default is inspect.Parameter.empty:
        return REQUIRED
    if dataclasses.is_dataclass(default) and default == type(default)():
        return f"{type(default).__name__}()"  # its fields are pinned with its class
    return repr(default)


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name} {plain(p.default)}" for p in parameters]


def members(cls):
    """Those that we define, and not pandapower or Python."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("pp_eem")]
    return sorted({name for base in ours for name in vars(base) if not name.startswith("_")})


def flag(action):
    return {
        "takes": repr(action.nargs),
        "default": repr(action.default),
        "required": action.required,
        "choices": action.choices and list(action.choices),
    }


def commands():
    parser = cli._parser()
    (listed,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    found = {}
    for name, command in {"pp-eem": parser, **listed.choices}.items():
        actions = [action for action in command._actions if action is not listed]
        found[name] = {word: flag(action) for action in actions for word in action.option_strings}
        found[name] |= {f"argument {k}": flag(a) for k, a in enumerate(a for a in actions if not a.option_strings)}
    return found


def small_net():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line_from_parameters(net, 1, 2, 15, 0.42, 0.3, 10, 0.4)
    pp.create_load(net, 2, 0.3)
    pp.create_sgen(net, 2, 6, sn_mva=7)
    return net


def tables(record):
    content = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return {name: table for name, table in content.items() if isinstance(table, pd.DataFrame)}


def surface():
    net, profiles = small_net(), {("sgen", "p_mw"): pd.DataFrame({0: [0.0, 6.0]})}
    across_time = pp_eem.Limits(window="30min", share_outside=0.5, period="1h", max_curtailed_share=0.5)
    runs = {
        "default": pp_eem.simulate(net, profiles, engine="fast"),
        "across time": pp_eem.simulate(net, profiles, engine="fast", limits=across_time),
        "hindsight": pp_eem.hindsight(net, profiles),
    }
    check, comparison = pp_eem.check(net), pp_eem.compare(net, profiles, engine="fast")
    modules = {name: importlib.import_module(name) for name in MODULES}
    public = {f"{prefix}.{name}": getattr(m, name) for prefix, m in modules.items() for name in m.__all__}
    public |= {"Check": type(check), "Comparison": type(comparison)}  # users get them from public functions
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    errors = {name: cls for name, cls in classes.items() if issubclass(cls, Exception)}
    callables = {name: value for name, value in public.items() if callable(value) and name not in errors}
    for name, cls in classes.items():
        callables |= {f"{name}.{m}": getattr(cls, m) for m in members(cls) if callable(getattr(cls, m, None))}

    sets = {name: sorted(module.__all__) for name, module in modules.items()}
    sets |= {f"members of {name}": members(cls) for name, cls in classes.items()}
    sets |= {f"bases of {name}": [base.__name__ for base in cls.__mro__] for name, cls in errors.items()}
    for instance in (pp_eem.EEMController(small_net()), comparison):
        sets[f"attributes of {type(instance).__name__}"] = sorted(n for n in vars(instance) if not n.startswith("_"))
    sets["keys of Results.settings"] = sorted(runs["default"].settings)
    sets["keys of Results.settings['limits']"] = sorted(runs["default"].settings["limits"])

    ordered = {
        f"fields of {name}": [field.name for field in dataclasses.fields(cls)]
        for name, cls in classes.items()
        if dataclasses.is_dataclass(cls)
    }
    for name, results in runs.items():
        ordered[f"summary, {name}"] = list(results.summary().index)
        ordered |= {f"Results.{t}, {name}": list(map(str, table.columns)) for t, table in tables(results).items()}
    ordered |= {f"Check.{name}": list(table.columns) for name, table in tables(check).items()}
    ordered["audit"] = list(pp_eem.audit(runs["across time"]).columns)
    signatures = {name: arguments(value) for name, value in callables.items()}
    return {"names": sets, "in order": ordered, "arguments": signatures, "commands": commands()}


RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())


@pytest.fixture(scope="module")
def current():
    return surface()


@pytest.mark.parametrize("name", RELEASED["names"])
def test_no_name_is_gone(current, name):
    assert set(RELEASED["names"][name]) <= set(current["names"][name])


@pytest.mark.parametrize("name", RELEASED["in order"])
def test_fields_columns_and_keys_stay_in_their_order(current, name):
    released = RELEASED["in order"][name]
    assert [key for key in current["in order"][name] if key in released] == released


@pytest.mark.parametrize("name", [name for name in RELEASED["arguments"] if name != "pp_eem.Results"])
def test_every_call_that_worked_still_means_the_same(current, name):
    released = RELEASED["arguments"][name]
    now = current["arguments"][name]
    assert [argument for argument in now if argument in released] == released
    positional = [argument for argument in released if argument.split()[1] in POSITIONAL]
    assert now[: len(positional)] == positional
    assert not [a for a in now if a not in released and a.endswith(REQUIRED) and " VAR_" not in a]


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_every_command_line_that_worked_still_means_the_same(current, command):
    released, now = RELEASED["commands"][command], current["commands"][command]
    for word, was in released.items():
        assert (now[word]["takes"], now[word]["default"]) == (was["takes"], was["default"]), word
        assert now[word]["choices"] is None or set(was["choices"] or [None]) <= set(now[word]["choices"]), word
    assert all(released.get(word, {}).get("required") for word in now if now[word]["required"])


def test_a_slot_is_a_quarter_of_an_hour_by_default():
    results = pp_eem.simulate(small_net(), {("sgen", "p_mw"): pd.DataFrame({0: [1.0]})}, engine="fast")
    assert results.summary().loss_mwh == pytest.approx(results.slots.loss_mw[0] / 4)


@pytest.mark.parametrize("count", [11, None], ids=["version 0.1", "the last release"])
def test_results_take_their_released_arguments_by_position_and_by_name(count):
    """The constructor passes its arguments on, so its signature does not show them."""
    results = pp_eem.simulate(small_net(), {("sgen", "p_mw"): pd.DataFrame({0: [1.0]})}, engine="fast")
    names = RELEASED["in order"]["fields of pp_eem.Results"][:count]
    given = {name: getattr(results, name) for name in names}
    for built in (pp_eem.Results(*given.values()), pp_eem.Results(**given)):
        for name in ("vm_pu", "vm_pred_pu", "p_mw", "q_mvar", "p_available_mw", "loading_percent"):
            pd.testing.assert_frame_equal(getattr(built, name), given[name])
        assert built.summary().cost == results.summary().cost
