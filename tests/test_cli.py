import contextlib
import io
import re
import sys

import pandapower as pp
import pandas as pd
import pytest

from pp_eem import Limits, Prices, Results, Run, simulate
from pp_eem.cli import COMMANDS, demo, main
from pp_eem.cli.messages import with_flags
from pp_eem.operation.manager import Manager
from pp_eem.study.digest import digest
from tests.data.village import village
from tests.support.cases import LV_RURAL, SAMPLES, add_profiles, chain, replay, ring, sun
from tests.test_surface import RELEASED

OWN = [str(SAMPLES / "net.json"), "--profiles", str(SAMPLES)]


def pp_eem(*words):
    try:
        return main(list(map(str, words)))
    except SystemExit as stop:
        return stop.code


@pytest.mark.long
def test_in_the_demos_case_volt_var_breaks_limits_that_the_controller_keeps_with_the_same_reactive_power():
    """On the fast engine. `runpp` repeats the step with the highest loading."""
    net = demo.demo_net()
    profiles = {(one.element, one.variable): one.data_source.df for one in net.controller.object}
    net.controller["in_service"] = False
    runs = {
        scheme: simulate(net, profiles, engine="fast", **demo.options_of(scheme)) for scheme in ("volt-var", "ergodic")
    }
    local, ours = (replay(net, profiles, results, 19824) for results in runs.values())
    assert local.res_line.loading_percent.max() > 130
    assert ours.res_line.loading_percent.max() == pytest.approx(100, abs=0.01)
    assert {"hard_limits_held", "average_limits_held"} <= runs["volt-var"].causes().keys()
    assert not runs["ergodic"].causes()
    assert (runs["ergodic"].q_mvar.abs() / net.sgen.sn_mva).max().max() == pytest.approx(0.44)


def test_the_demo_runs_each_scheme_in_pandapowers_loop_and_knows_its_own_results_again(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(demo, "STEPS", range(2))
    monkeypatch.setattr(demo, "demo_net", lambda: add_profiles(chain(), sun([6, 1])))
    assert pp_eem("demo", "--out", tmp_path) == 0
    table = pd.read_csv(tmp_path / "summary.csv", index_col=0)
    assert table.index.tolist() == ["none", "volt-var", "deterministic", "hard-band", "ergodic"]
    assert "runpp_sample" not in Results.load(tmp_path / "ergodic.eem").settings
    assert (tmp_path / "demo.png").stat().st_size > 20_000
    printed = capsys.readouterr()
    assert "The case was chosen" in printed.out
    assert re.search(r"\nAveraging .* keeps all limits\n", printed.out)
    assert re.findall(r"([\w-]+): 100%[^\r]*\n", printed.err) == table.index.tolist()
    stored = Results.load(tmp_path / "none.eem").settings["inputs_digest"]
    assert stored == digest(Run(demo.demo_net(), None, demo.STEPS, demo.options_of("none")))


@pytest.mark.long
def test_run_takes_a_simbench_day_in_local_time_with_hourly_prices(tmp_path, capsys):
    hours = pd.date_range("2016-10-30", periods=25, freq="h", tz="Europe/Berlin")
    (tmp_path / "p.csv").write_text("time,grid\n" + "".join(f"{t:%d.%m.%Y %H:%M},{k}\n" for k, t in enumerate(hours)))
    assert (
        pp_eem("run", LV_RURAL, "--start", "2016-10-30", "--days", 1, "--prices", tmp_path / "p.csv", "--out", tmp_path)
        == 0
    )
    results, printed = Results.load(tmp_path / "results.eem"), capsys.readouterr()
    assert results.slots.index.tolist() == list(range(29084, 29184))
    assert results.settings["prices"]["grid"].tolist() == [k // 4 for k in range(100)]
    assert "max_prediction_error_pu" in printed.out
    assert "100/100" in printed.err
    assert (tmp_path / "run.png").is_file()


def test_flags_give_what_the_same_settings_give_in_python(tmp_path):
    flags = "--start 2024-06-21T12:00 --days 0.125 --vm-avg-pu 0.95 1.04 --q-max 0.1 --feed-in-price 30 --sgens 0 1"
    assert pp_eem("run", *OWN, *flags.split(), "--engine", "fast", "--out", tmp_path) == 0
    profiles = {}
    for table, column in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")):
        frame = pd.read_csv(SAMPLES / f"{table}_{column}.csv", index_col=0).iloc[48:60]
        profiles[table, column] = frame.set_axis(range(frame.shape[1]), axis=1)
    options = {"sgens": [0, 1], "limits": Limits((0.95, 1.04), q_max=0.1), "prices": Prices(feed_in=30)}
    expected = simulate(pp.from_json(OWN[0]), profiles, **options)
    assert Results.load(tmp_path / "results.eem").summary().cost == pytest.approx(expected.summary().cost)


@pytest.mark.long
def test_compare_writes_a_row_and_results_for_each_scheme(tmp_path):
    pp.to_excel(pp.from_json(OWN[0]), str(tmp_path / "net.xlsx"))
    words = [
        tmp_path / "net.xlsx",
        *OWN[1:],
        "--prices",
        SAMPLES / "prices.csv",
        "--start",
        "2024-06-21T12:00",
        "--days",
        0.1,
    ]
    assert pp_eem("compare", *words, "--hindsight", "--out", tmp_path) == 0
    table = pd.read_csv(tmp_path / "summary.csv", index_col=0)
    assert table.index.tolist() == ["none", "volt-var", "deterministic", "hard-band", "ergodic", "hindsight"]
    for scheme, cost in table.cost.items():
        assert Results.load(tmp_path / f"{scheme}.eem").summary().cost == pytest.approx(cost)
    assert (tmp_path / "report.html").stat().st_size < 5e6
    assert "runpp_sample" in Results.load(tmp_path / "volt-var.eem").settings


@pytest.mark.long
def test_validate(tmp_path):
    assert pp_eem("validate", "--grids", LV_RURAL, "--days", 0.25, "--workers", 1, "--out", tmp_path) == 0
    table = pd.read_csv(tmp_path / "validation.csv")
    assert table[["limits_held", "slots_not_optimal"]].values.tolist() == [[True, 0], [True, 0]]


def test_check_fails_on_a_dc_line(tmp_path, capsys):
    assert pp_eem("check", "sce56", "--preset", "ansi-c84") == 0
    assert "1.058" in capsys.readouterr().out
    net = chain()
    pp.create_dcline(net, 20, 40, 0.1, 1, 0, 1.0, 1.0)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert pp_eem("check", tmp_path / "net.json") == 1
    assert "dcline 0" in capsys.readouterr().out


def test_check_takes_the_model(tmp_path, capsys):
    pp.to_json(ring(), str(tmp_path / "net.json"))
    assert pp_eem("check", tmp_path / "net.json") == 0
    assert pp_eem("check", tmp_path / "net.json", "--model", "socp") == 1
    assert "loop" in capsys.readouterr().out


def test_ctrl_c_saves_the_slots_so_far(tmp_path, monkeypatch):
    plan = Manager.plan

    def interrupt(manager, stretch):
        if manager.log.count == 3:
            raise KeyboardInterrupt
        return plan(manager, stretch)

    monkeypatch.setattr(Manager, "plan", interrupt)
    assert pp_eem("run", *OWN, "--out", tmp_path) == 130
    assert len(Results.load(tmp_path / "partial.eem").slots) == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "1-MV-nowhere"], "is no net"),
        (["run", "missing.json"], "missing.json is no file"),
        (["run", OWN[0]], "--profiles"),
        (["run", *OWN, "--start", "21.06.2024"], "write it as 2016-07-25"),
        (["run", *OWN, "--start", "2025-01-01"], "the profiles cover 2024-06-21"),
        (["run", *OWN, "--days", "0"], "no positive number"),
        (["run", *OWN, "--slot", "1h"], "Leave out --slot"),
        (["run", *OWN, "--scheme", "subgradient"], "needs a --step-size"),
        (["compare", *OWN, "--q-max", "33"], "--q-max 33.0 is wrong"),
        (["compare", *OWN, "--timezone", "Mars/Olympus"], "time zone"),
        (["compare", *OWN, "--prices", SAMPLES / "prices.csv", "--grid-price", 1], "Keep one"),
        (["compare", *OWN, "--out", SAMPLES / "net.json"], "net.json"),
        (["paper", "--data", "nowhere"], "is missing"),
        (["run", *OWN, "--qmax", 0.3], "--qmax is unknown. Did you mean --q-max?"),
        (["run", *OWN, "--scheme", "ergodik"], "Did you mean ergodic?"),
        (["run", *OWN, "--unit", "kg"], "--unit kg is unknown"),
        (["run", *OWN, "--column", "nothing"], "no file has a use for --column"),
        (["run", *OWN, "--k21", 0.5], "--k21 0.5 is wrong. Give a number from 1 to 10."),
        (["run", *OWN, "--shunts", "all"], "Leave out --shunts."),
        (["check", "1-LV-rural1--2-sw", "--taps", "all"], "has no on-load tap changer (autoTap). Leave out --taps."),
        ([], "COMMAND"),
    ],
)
def test_an_error_is_one_line_and_a_failing_exit_code(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert pp_eem(*words) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.fixture
def small(tmp_path, monkeypatch):
    """The words for a net with a meter's export and an own profile, in the working folder."""
    monkeypatch.chdir(tmp_path)
    pp.to_json(village(), "net.json")
    files = {
        "sgen_p_mw.csv": "time,PV\n2024-06-21 12:00,1.5\n2024-06-21 12:15,1\n",
        "meter.csv": "Zeit;Wert;Status\n21.06.2024 12:15;52,5;ok\n21.06.2024 12:30;60;ok\n",
        "spot.csv": "time,DK1 [DKK/MWh],DK2 [DKK/MWh]\n2024-06-21 12:00,1,400\n2024-06-21 13:00,1,500\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    answers = "--element meter.csv=Farm --unit meter.csv=kWh --stamps meter.csv=end"
    return f"net.json --profiles . load.p_mw=meter.csv {answers}".split()


def test_check_says_how_each_file_was_read_and_which_prices_lie_unused(small, capsys):
    assert pp_eem("check", *small) == 0
    printed = capsys.readouterr()
    assert printed.out.splitlines()[:2] == [
        "Read sgen_p_mw.csv: p_mw of sgen 0; 2024-06-21 12:00 to 2024-06-21 12:30; step 15 min; local time; "
        "in MW (not stated); peak 1.5 MW; left out: nothing",
        "Read meter.csv: p_mw of load 0 from 'Wert'; 2024-06-21 12:00 to 2024-06-21 12:30; step 15 min, stamped at its "
        "end; local time; in kWh; peak 0.24 MW; left out: 'Status'",
    ]
    assert "give --prices spot.csv" in printed.out
    assert pp_eem("check", "net.json", "--prices", "spot.csv", "--column", "#3") == 0
    assert "peak 500 DKK/MWh; left out: 'DK1 [DKK/MWh]'" in capsys.readouterr().out


def test_flags_can_be_aimed_at_the_ambient_file(small, tmp_path, capsys):
    (tmp_path / "air.txt").write_text("time,north,south\n2024-06-21 12:00,50,68\n2024-06-21 13:00,50,77\n")
    words = ["check", *small, "--ambient-c", "air.txt"]
    assert pp_eem(*words) == 1
    assert "--column air.txt=NAME" in capsys.readouterr().err
    pp_eem(*words, "--column", "air.txt=south", "--unit", "air.txt=F")
    assert "in F; peak 25 degC; left out: 'north'" in capsys.readouterr().out
    assert pp_eem("check", *small, "--unit", "metre.csv=W") == 1
    assert "metre.csv is not among the files" in capsys.readouterr().err


def test_a_report_has_the_currency_and_the_files_and_no_other_results_beside_it(small, tmp_path, capsys):
    (tmp_path / "out").mkdir()
    for name in ("results.eem", "run.png", "notes.txt"):
        (tmp_path / "out" / name).write_text("earlier")
    assert pp_eem("compare", *small, "--prices", "spot.csv", "--column", "DK2", "--schemes", "none") == 0
    page, results = (tmp_path / "out" / "report.html").read_text(), Results.load(tmp_path / "out" / "none.eem")
    cost = f"earns {-results.summary().cost:.0f} DKK"
    assert cost in page
    assert cost in " ".join(capsys.readouterr().out.split())
    assert "peak 500 DKK/MWh" in page
    assert results.settings["currency"] == "DKK"
    left = {path.relative_to(tmp_path / "out").as_posix() for path in (tmp_path / "out").rglob("*.*")}
    ours = {"none.eem", "summary.csv", "plants.csv", "report.html"}
    assert left == {*ours, "notes.txt", "earlier/results.eem", "earlier/run.png"}


def test_a_flag_names_the_currency_unless_the_prices_are_in_another(small, capsys):
    assert pp_eem("study", *small, "--currency", "CHF", "--schemes", "none", "--workers", "1") == 0
    assert "CHF" in capsys.readouterr().out
    assert pp_eem("run", *small, "--currency", "CHF", "--prices", "spot.csv", "--column", "DK2") == 1
    assert "spot.csv are in DKK" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["run", "compare", "study"])
def test_out_is_tested_before_the_run(command, small, tmp_path, capsys):
    (tmp_path / "out" / "summary.csv").mkdir(parents=True)
    assert pp_eem(command, *small) == 1
    assert "--out out cannot take the results" in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.eem"))


@pytest.mark.parametrize("words", [["run", "--scheme", "none"], ["study", "--schemes", "none"]])
def test_a_command_whose_slots_all_failed_fails(words, small, capsys):
    assert pp_eem(words[0], *small, "--unit", "meter.csv=GWh", *words[1:]) == 1
    assert "every time step of run" in capsys.readouterr().err


def test_a_failed_run_exits_with_1_and_a_wrong_flag_with_2(small, tmp_path):
    assert pp_eem("study", *small, "--schemes", "none", "subgradient", "--engine", "fast", "--workers", 1) == 1
    assert pd.read_csv(tmp_path / "out/summary.csv").error.notna().tolist() == [False, True]
    assert pp_eem("study", *small, "--worker", 1) == 2


def test_letters_that_the_console_lacks_are_escaped(small):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252")) as out:
        assert pp_eem("study", *small, "--schemes", "none", "--out", "\u0141\u00f3d\u017a") == 0
    out.flush()
    assert b"\\u0141\xf3d\\u017a" in out.buffer.getvalue()


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("q_max=33.0 is wrong. Give a step_size.", "--q-max 33.0 is wrong. Give a --step-size."),
        ('Use model="ac", or Limits(vm_avg_pu=(0.9, 1.1)).', "Use --model ac, or --vm-avg-pu 0.9 1.1."),
        ("k21=0.5 is wrong. Give a k21, as in Thermal(k21=1).", "--k21 0.5 is wrong. Give a --k21, as in --k21 1."),
        ("model= names none. Leave out model=.", "--model names none. Leave out --model."),
        ("table  q_max k21\n line    0.3   1", None),
        ("The model of net.sgen.q_max in 'my q_max', q_max.csv or a/q_max stays.", None),
    ],
)
def test_keywords_become_flags_and_all_else_stays(message, expected):
    assert with_flags(message, ["--q-max", "--step-size", "--model", "--vm-avg-pu", "--k21"]) == (expected or message)


def test_a_broken_limit_is_named_with_its_time(small, capsys):
    assert pp_eem("run", *small, "--scheme", "none", "--max-loading-percent", 1) == 0
    assert re.search(r"line \d+ is at [^:]*, at 2024-06-21 12:00\.", " ".join(capsys.readouterr().out.split()))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_help_fits_a_screen_and_the_full_help_has_every_flag(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert pp_eem(command, "--help") == 0
    short = capsys.readouterr().out
    assert pp_eem(command, "--help-all") == 0
    full = capsys.readouterr().out
    assert len(short.splitlines()) <= 30
    assert ("--help-all shows" in short) == (short != full)
    released = {flag for flag in RELEASED["commands"].get(command, ()) if flag.startswith("--")}
    released -= {"--help", "--help-all"}
    assert released <= set(re.findall(r"^  (--[\w-]+)", full, re.MULTILINE))
    assert set(COMMANDS[command].usual or ()) & released <= set(short.split())


def test_the_sample_files_can_be_written_twice_and_the_command_that_it_suggests_reads_them(
    tmp_path, monkeypatch, capsys
):
    folder = tmp_path / "new" / "feeder"
    assert pp_eem("sample", folder) == 0
    assert pp_eem("sample", folder) == 0
    ours = {path.name: path.read_bytes() for path in SAMPLES.iterdir() if path.suffix in (".csv", ".json")}
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == ours
    monkeypatch.chdir(folder)
    _, _, *words = capsys.readouterr().out.splitlines()[-1].split()
    assert pp_eem("check", *words) == 0


def test_the_sample_files_overwrite_nothing(tmp_path, capsys):
    (tmp_path / "prices.csv").write_text("mine")
    assert pp_eem("sample", tmp_path) == 1
    assert "already has prices.csv with other content" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"prices.csv": "mine"}
    assert pp_eem("sample", tmp_path / "prices.csv") == 1
    assert "is a file. Give a folder." in capsys.readouterr().err


def test_a_terminal_is_told_what_it_waits_for(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert pp_eem("sample", tmp_path) == 0
    assert capsys.readouterr().err.split("\r") == ["Starting ...", " " * 12, ""]
