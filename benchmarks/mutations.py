"""Whether the tests notice when a rule is gone.

    python benchmarks/mutations.py [WORD ...]

Each change below is made, alone, in a temporary copy, and the tests that it names must then fail. Words choose the
changes whose file or name contains one of them. It forks, so it does not run on Windows.
"""

import importlib
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parents[1]
TIMEOUT_S = 900


class Change(NamedTuple):
    name: str
    old: str
    new: str
    tests: str
    """Files in tests/, with spaces between. `file:word` takes only the tests whose name contains the word."""


VERDICTS, SLOT_VERDICTS = "results/test_verdicts.py", "results/test_slot_verdicts.py"
GUARANTEE, GRID_CODES, LEARNING = "schemes/test_guarantee.py", "schemes/test_grid_codes.py", "schemes/test_learning.py"
TARIFF, PRIORITIES = "operation/test_tariff.py", "dispatch/test_priorities.py"
CHANGERS, HEAT, SWITCHING = "devices/test_changers.py", "devices/test_transformer_heat.py", "schemes/test_switching.py"
KEEP, SHORT = "results/test_keep.py", "dispatch/test_short_path.py"
EACH_HARD = 'found = False\n    for kind in _kinds(results, "hard"):'
EACH_AVERAGE = 'for kind in _kinds(results, "average"):\n        if kind not'
EACH_DEBT = 'for kind in _kinds(results, "average"):\n        if worst'


def skipping(loop, word):
    """The loop over the kinds of limit, without those whose name contains the word."""
    return loop, loop.replace("in _kinds", "in (k for k in _kinds").replace("):", f") if {word!r} not in k.name):")


# fmt: off
CHANGES = {
    "results/verdicts.py": [
        Change("hard limits ignore loading", *skipping(EACH_HARD, "loading"), f"{VERDICTS}:cause[line]"),
        Change("hard limits ignore inverters", *skipping(EACH_HARD, "inverter"), f"{VERDICTS}:cause[overload]"),
        Change("hard limits ignore the low side", *skipping(EACH_HARD, "vm_low"), f"{VERDICTS}:cause[under"),
        Change("hard limits of version 1 are ignored", "if not found and (", "if False and (",
               "results/test_formats.py:keep_their_summary"),
        Change("means ignore ratings", *skipping(EACH_AVERAGE, "inverter"), f"{VERDICTS}:cause[rating"),
        Change("means ignore the low side", *skipping(EACH_AVERAGE, "vm_low"), f"{VERDICTS}:cause[low"),
        Change("means ignore windows", ' and limits["window"] is None):', "):", f"{VERDICTS}:window]"),
        Change("means ignore shares", "if measures.largest(shares) > allowed + 1e-12", "if False",
               f"{VERDICTS}:cause[share"),
        Change("means ignore the share of a short run", "if measures.is_shorter_than_period(results)", "if False",
               f"{VERDICTS}:cause[share"),
        Change("a short run has less than a day's moves", "mean /= max(kind.shortest_span", "max(kind.shortest_span",
               f"{CHANGERS}:positions_stay"),
        Change("debts ignore the low side", *skipping(EACH_DEBT, "vm_low"), f"{VERDICTS}:debt]"),
        Change("debts ignore inverters", *skipping(EACH_DEBT, "inverter"), f"{VERDICTS}:debt]"),
        Change("slots without a result are held", ", *gaps]", "]", f"{VERDICTS}:no_result"),
        Change("curtailment is judged by the mean", "if shares.max() > limit", "if shares.mean() > limit",
               f"{VERDICTS}:curtailment"),
    ],
    "results/breaches.py": [
        Change("limits have no tolerance", "- limit) - kind.tolerance(limit)\n", "- limit)\n",
               f"{VERDICTS}:tolerance[0.9"),
        Change("debts count from the first slot only", "np.maximum(debt + by_slot[slot], 0.0)", "debt + by_slot[slot]",
               f"{VERDICTS}:debt]"),
        Change("a cap that falls cuts no debt", "np.minimum(debt, cap[slot])", "debt", f"{VERDICTS}:in_debt"),
        Change("a cap that falls clears all debts", "np.minimum(debt, cap[slot])", "0.0", f"{VERDICTS}:carried_over"),
        Change("the share beyond ignores inverters", "broken |= ", "_ = ", f"{VERDICTS}:share_beyond"),
        Change("a block forgets the worst slot", "earlier.beyond if earlier else 0.0", "0.0", f"{KEEP}:[debts"),
        Change("a block forgets the slots beyond", 'state.get("slots beyond", 0) + ', "", f"{KEEP}:[debts"),
        Change("a block forgets the means", "state.get(kind.name))", "None)", f"{KEEP}:[debts"),
        Change("a block forgets the debts", "debt[owing] = by_slot[-1]", "pass", f"{KEEP}:between_two"),
        Change("a block forgets the caps", 'state.get(f"{kind.name} cap")', "None", f"{KEEP}:between_two"),
    ],
    "results/windows.py": [
        Change("a block ends a window", 'goes_on = "open" in state', "goes_on = False", f"{KEEP}:[windows"),
        Change("a block loses the open window", "(closed(state), [None", "(state, [None", f"{KEEP}:[share"),
        Change("a block begins a period", 'state.setdefault("first", ', 'state.__setitem__("first", ',
               f"{KEEP}:[shares"),
        Change("a block forgets the windows outside", 'added(state["outside"], ', "added({}, ",
               f"{VERDICTS}:cause[share"),
    ],
    "results/tally.py": [
        Change("a block ends an excursion", "count = running[buses] + ", "count = ", f"{KEEP}:ends_an"),
        Change("an excursion outlasts a failed slot", "np.where(goes_on, ", "np.where(outside, ", f"{KEEP}:ends_an"),
        Change("a block forgets the extremes", "state.get(name, np.nan)", "np.nan", f"{KEEP}:[debts"),
        Change("a block forgets the last charge", 'state.get("soc_percent")', "None", f"{KEEP}:batteries"),
    ],
    "results/block.py": [
        Change("a block forgets the sums", "padded(state.get(name), ", "padded(None, ", f"{KEEP}:[curtailment"),
        Change("a block counts slots from zero", "first_row + picked", "picked", f"{KEEP}:[debts"),
    ],
    "results/parts.py": [
        Change("a block loses the elements that are gone", "_union(columns_of(past, name), table.columns)",
               "table.columns", f"{KEEP}:net_that_changes"),
        Change("a kept table shares the log's block", "table.copy() for", "table for", f"{KEEP}:is_whole"),
    ],
    "operation/verdict.py": [
        Change("no control names no broken limit", "{}, limits.broken(y, limits.hard),", '{}, "",',
               "controller/test_loop.py:none_leaves"),
        Change("a solver's failure is optimal", "if decided.failure:", "if False:",
               "controller/test_faults.py:safe_setpoint[ac"),
        Change("an unreachable limit is optimal", "elif some(decided.violations) and", "elif False and",
               f"{PRIORITIES}:names_its_line"),
        Change("the last resort is not named", "if decided.last_resort:", "if False:", f"{PRIORITIES}:last_and_least"),
        Change("a forced move is not named", "if forced := limits.broken(y, switching):", 'if forced := "":',
               f"{CHANGERS}:outranks"),
        Change("a spent allowance is not named", "(y + 1 > switching).any()", "False",
               f"{SLOT_VERDICTS}:forbidden_move"),
        Change("a model's broken promise is not named", 'if cause != "ac" and status', "if False and status",
               "dispatch/test_models.py:ldf_warns"),
        Change("a wrong prediction is not named", "error > VM_TOLERANCE_PU", "False", f"{SLOT_VERDICTS}:differs"),
    ],
    "dispatch/tree/active_set.py": [
        Change("the short path never hands on", "if curtails:", "if False:", f"{SHORT}:hands_on"),
        Change("less output makes no room", "by_p += by_q *", "by_p += 0 *", f"{SHORT}:hands_on"),
        Change("ties depend on the start", "residual[n, Q] += pull *", "residual[n, Q] += 0 *", f"{SHORT}:equally"),
    ],
    "schemes/ergodic.py": [
        Change("price learning is off", "(shadow_sum[k] + guess) / (shadow_weight[k] + FIRST_WEIGHT)",
               "guess / FIRST_WEIGHT", f"{LEARNING}:debt_is_repaid"),
        Change("old prices are never forgotten", "np.exp(-weight / HORIZON)", "1.0", f"{LEARNING}:follows_it"),
        Change("idle slots lower the price", "mattered & ", "",
               f"{LEARNING}:another_limit"),
        Change("no bound holds the cap", "np.minimum(terms.hard, threshold + limits.cap)", "terms.hard",
               f"{GUARANTEE}:cap[low-1]"),
        Change("debts turn into credit", "np.maximum(debt + change, 0.0)", "debt + change",
               f"{GUARANTEE}:cap[high-1] {GUARANTEE}:cap[high-3]"),
        Change("wrong predictions are forgiven", "cap + slack * ~unreachable", "cap", f"{GUARANTEE}:add_up"),
        Change("debt winds up", "cap + slack * ~unreachable", "cap + slack + 1e9 * unreachable",
               f"{GUARANTEE}:wind_up"),
        Change("a cap that falls leaves the debt", "np.minimum(debt, cap), debt)", "debt, debt)",
               f"{VERDICTS}:in_debt"),
    ],
    "schemes/deterministic.py": [
        Change("only the hard band holds", "np.minimum(slot.limits.average, terms.hard)", "terms.hard",
               f"{PRIORITIES}:by_bus"),
    ],
    "schemes/subgradient.py": [
        Change("no projection", '"] + step, 0.0)', '"] + step, -np.inf)', f"{GUARANTEE}:table_one"),
        Change("multipliers have no effect", "price=PAPER_UNIT *", "price=0 *", "operation/test_binding.py:on_debt"),
    ],
    "schemes/window.py": [
        Change("windows never earn credit", "credit=credit - excess(true.y, slot.limits.average)", "credit=credit",
               f"{LEARNING}:a_cloud"),
        Change("credit is never earned on purpose", "worth = DISCOUNT *", "worth = 0 *", f"{LEARNING}:earns_credit"),
        Change("steady weather earns credit", "DISCOUNT = 0.9", "DISCOUNT = 1.5", f"{LEARNING}:steady_weather"),
        Change("credit outlives its window", '["credit"] * same_window', '["credit"]', f"{GRID_CODES}:in_the_band[0]"),
        Change("a window repays no error", "np.maximum(credit / (later + 1), -limits.max_tightening)", "0.0",
               f"{GRID_CODES}:repays"),
    ],
    "schemes/share.py": [
        Change("the allowance goes to the first takers", "price = PATIENCE *", "price = 0 *", f"{LEARNING}:scarce"),
        Change("an ample allowance has a price", "PATIENCE * scarcity *", "PATIENCE *", f"{LEARNING}:ample"),
        Change("one window too many", "= allowance - ledger", "= allowance + 1 - ledger", f"{GRID_CODES}:both_sides"),
        Change("the low side is not counted", " - ledger.windows_outside[low]", "", f"{GRID_CODES}:both_sides"),
        Change("a new period brings no allowance", "outside * same_period", "outside", f"{LEARNING}:ample"),
        Change("nothing is kept for wrong forecasts", "if not self.settings.has_foresight:", "if False:",
               f"{GRID_CODES}:without_foresight"),
    ],
    "schemes/curtailment.py": [
        Change("no premium", "price=premium *", "price=0 *", f"{LEARNING}:does_not_lift"),
        Change("no steep part", "=quadratic_penalty * slot", "=0 * slot", f"{LEARNING}:premium"),
        Change("the premium starts at the limit", "or 0.0) - RAMP", "or 0.0)", f"{LEARNING}:premium"),
        Change("an excess is not levelled", "return start + worst - RAMP,", "return start,", f"{LEARNING}:premium"),
    ],
    "schemes/switching.py": [
        Change("no bound on moves", 'limits.average - memory["switching_debt"]', "limits.average",
               f"{CHANGERS}:one_days[0]"),
        Change("moves are free", "LEAST_PRICE_H = 5e-4", "LEAST_PRICE_H = 0.0", f"{SWITCHING}:never_free"),
        Change("the level is not learnt", '["switching_level"] + change', '["switching_level"]',
               f"{SWITCHING}:keeps_rising"),
        Change("debt does not raise the price", '"] + scarcity)', '"])', f"{SWITCHING}:never_free"),
    ],
    "operation/tariff.py": [
        Change("a deficit earns the feed-in price", "- load_by_bus, 0.0)", "- load_by_bus, -np.inf)", f"{TARIFF}:4a"),
        Change("all output is a surplus", ") - load_by_bus, 0.0)", "), 0.0)", f"{TARIFF}:4a"),
        Change("losses are sought", "max(self.grid + premium * real_losses, premium)", "self.grid", f"{TARIFF}:-ac]"),
        Change("no nominal price", "self.feed_in if self.grid or self.feed_in else self.scale", "self.feed_in",
               f"{TARIFF}:-ac]"),
        Change("energy's value ignores the feed-in price", "abs(self.grid - self._nominal_feed_in)", "abs(self.grid)",
               f"{TARIFF}:value_of_energy"),
        Change("nobody is protected", "if is_plant[k] and generation", "if False and generation", f"{TARIFF}:-ac]"),
        Change("protection overloads inverters", "max(within_rating,", "max(p_max[k],",
               "schemes/test_odd_prices.py:need_not_overload"),
        Change("protection ignores reactive power", "rating[k] ** 2 - least_q**2", "rating[k] ** 2",
               f"{TARIFF}:protected_output"),
    ],
    "dispatch/priorities.py": [
        Change("hard limits do not come first", "bound=1e5, hard=1e7", "bound=1e5, hard=0.0",
               f"{PRIORITIES}:not_broken_to_ease"),
        Change("no last resort", "in (_last_resort, ", "in (", f"{PRIORITIES}:last_and_least"),
        Change("a surplus comes back in the last resort", "offer.between(offer.p_min, p, problem",
               "offer.between(offer.p_min, offer.p_max, problem", f"{PRIORITIES}:no_surplus_is_kept"),
        Change("plants are never spared", ", _spare_plants):", "):",
               f"{PRIORITIES}:that_stays"),
        Change("plants are always spared", "0.0, worth))", "0.0, 0.0))", f"{PRIORITIES}:that_stays"),
        Change("a model's error is not corrected", "if not some(corrected):", "if True:",
               "limits/test_exchange.py:negative_price"),
        Change("the fallback is not safe", "else c.violations.sum())", "else 0.0)",
               "controller/test_faults.py:safe_setpoint[ac"),
    ],
    "grid/heating.py": [
        Change("oil has no k11", "c.k11 * c.oil_time_min", "c.oil_time_min", f"{HEAT}:the_standard"),
        Change("no overshoot of the hot spot", "h1.winding - h2.winding", "h1.winding", f"{HEAT}:the_standard"),
        Change("a run starts cold", "np.where(np.isnan(state), 1.0,", "np.where(False, 1.0,", f"{HEAT}:two_hours"),
    ],
    "devices/transformer_heat.py": [
        Change("heat is forgotten", 'self.state["temperatures"] = np.array(', "np.array(",
               f"{HEAT}:hot_spot_bind[{{}}]"),
        Change("all paper ages alike", "hot_spot_at(rate, self.upgraded)", "hot_spot_at(rate, 0 * self.upgraded)",
               f"{HEAT}:rate_of_ageing"),
    ],
    "limits/temperature.py": [
        Change("ageing has twice its cap", "cap=cap,", "cap=2 * cap,", f"{HEAT}:the_cap[0]"),
    ],
}
# fmt: on


class Selection:
    """A pytest plugin that keeps the named tests."""

    def __init__(self, copy, tests):
        named = (test.partition(":") for test in tests.split())
        self.wanted = [(copy / "tests" / file, word) for file, _, word in named]

    def pytest_collection_modifyitems(self, items):
        kept = []
        for path, word in self.wanted:
            if not (found := [item for item in items if item.path == path and word in item.name]):
                raise pytest.UsageError(f"{path.name} has no test with {word!r} in its name. Correct CHANGES.")
            kept += found
        items[:] = dict.fromkeys(kept)


def run_tests(copy, tests):
    """pytest's exit code, from a fork that imports pp_eem anew. Its output goes to `log` in the copy."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    code = pytest.ExitCode.INTERNAL_ERROR
    try:
        signal.alarm(TIMEOUT_S)
        os.chdir(copy)
        log = os.open("log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log, stream.fileno())
        sys.dont_write_bytecode = True  # Python would take two changes of one size, in one second, for the same
        sys.path.insert(0, str(copy))
        os.environ["PYTHONPATH"] = str(copy)
        assert Path(importlib.import_module("pp_eem").__file__).is_relative_to(copy)
        selection = Selection(copy, tests)
        files = dict.fromkeys(str(path) for path, _ in selection.wanted)
        code = pytest.main(["-xq", "--tb=line", "-p", "no:cacheprovider", *files], [selection])
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        os._exit(code)


@contextmanager
def changed(path, change):
    """The file gets its time back too, by which Python and numba know that their caches are valid."""
    text, stat = path.read_bytes(), path.stat()
    path.write_bytes(text.replace(change.old.encode(), change.new.encode()))
    yield
    path.write_bytes(text)
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))


def warm_up():
    """What every fork would otherwise import and compile for itself. pp_eem must stay out."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in ("cvxpy", "matplotlib.figure", "simbench", "pandapower.timeseries"):
        importlib.import_module(name)
    importlib.import_module("pandapower").runpp(importlib.import_module("pandapower.networks").example_simple())


def main(words):
    start, survivors = time.perf_counter(), 0
    chosen = [
        (file, change)
        for file, changes in CHANGES.items()
        for change in changes
        if not words or any(word in f"{file}: {change.name}" for word in words)
    ]
    if not chosen:
        sys.exit(f"No change has any of {words} in its file or name.")
    if lost := [
        f"{file}: {change.name}: the old text is there {count} times, not once: {change.old!r}"
        for file, change in chosen
        if (count := (ROOT / "pp_eem" / file).read_text("utf-8").count(change.old)) != 1
    ]:
        sys.exit("\n".join([*lost, "Bring CHANGES up to date."]))
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder).resolve()
        for name in ("pp_eem", "tests"):
            shutil.copytree(ROOT / name, copy / name)
        shutil.copy(ROOT / "pyproject.toml", copy)
        if run_tests(copy, " ".join(change.tests for _, change in chosen)) != pytest.ExitCode.OK:
            sys.exit(f"{(copy / 'log').read_text()}\nThe tests must pass without any change.")
        for file, change in chosen:
            with changed(copy / "pp_eem" / file, change):
                code = run_tests(copy, change.tests)
            log = (copy / "log").read_text()
            # A change that only breaks the code would be noticed by any test.
            is_broken = any(error in log for error in ("NameError", "UnboundLocalError", "SyntaxError"))
            if is_broken or code not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
                sys.exit(f"{log}\n{file}: {change.name}: the tests could not judge it (exit code {code}).")
            survivors += code == pytest.ExitCode.OK
            print(f"{'killed  ' if code else 'SURVIVED'}  {file}: {change.name}", flush=True)
    seconds = time.perf_counter() - start
    print(f"{len(chosen)} changes, {len(chosen) - survivors} killed, {survivors} survived, in {seconds:.0f} s")
    return int(survivors > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
