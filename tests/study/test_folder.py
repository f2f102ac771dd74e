"""No study destroys or mixes the files of another."""

import errno
import subprocess
import sys
from pathlib import PureWindowsPath

import locket
import pandapower as pp
import pytest
from matplotlib.figure import Figure

from pp_eem import EEMWarning, Results, Run, SettingsError, compare, hosting_capacity, paper, remedies, run_study
from pp_eem.cli import commands, main
from pp_eem.report import hosting_page, remedy_page, scheme_page
from pp_eem.study import size_search, workers
from pp_eem.study.folder import Folder, held
from pp_eem.study.lock import LOCK_FILE
from tests.support import cases
from tests.support.cases import sun

FAST = {"engine": "fast"}
pytestmark = pytest.mark.usefixtures("unchecked_fast_engine", "quick")


def chain():
    """Without the standard types, which take most of a digest's time."""
    net = cases.chain()
    net.std_types = {kind: {} for kind in net.std_types}
    return net


def costs_of(outcomes):
    return repr([outcome.cost for outcome in outcomes.values()])


@pytest.fixture
def quick(monkeypatch):
    """Pages, pictures and nets in files take seconds, and searches many runs."""
    monkeypatch.setattr(pp, "from_json_string", lambda *_, **__: chain())
    monkeypatch.setattr(scheme_page, "render", lambda net, outcomes, errors, title: title + costs_of(outcomes))
    monkeypatch.setattr(remedy_page, "render", lambda net, outcomes, *_: costs_of(outcomes))
    monkeypatch.setattr(hosting_page, "render", lambda sizes, *_: costs_of({"": sizes["none"].outcome}))
    monkeypatch.setattr(commands, "overview", lambda *_: Figure((1, 1)))
    monkeypatch.setattr(paper, "draw_figures", lambda *_: {2: Figure((1, 1))})
    monkeypatch.setattr(paper, "tabulate", lambda summaries, _: summaries)
    monkeypatch.setattr(paper, "experiments", lambda mw, _: {"a": Run(chain(), sun([mw]), options=FAST)})
    for name, value in {"STEP": 2.0, "DOUBLE": 1, "STARTS": (0, -1)}.items():
        monkeypatch.setattr(size_search, name, value)


def command(name, *words):
    def study(out, mw):
        net, profile = out.with_name("net.json"), out.with_name("sgen_p_mw.csv")
        net.write_text("{}")
        profile.write_text(f"step,7\n0,{mw}\n1,0\n")
        common = ["--profiles", str(profile), "--slot", "15min", "--engine", "fast", "--out", str(out)]
        assert main([name, str(net), *common, *words]) == 0

    return study


STUDIES = {
    "compare": lambda out, mw: compare(chain(), sun([mw]), out=out, schemes=["ergodic", "none"], **FAST),
    "write": lambda out, mw: compare(chain(), sun([mw]), schemes=["none"], **FAST).write(out),
    "remedies": lambda out, mw: remedies(chain(), sun([mw]), out, costs=None),
    "hosting": lambda out, mw: hosting_capacity(chain(), sun([mw]), out=out, scheme="none"),
    "pp-eem run": command("run"),
    "pp-eem study": command("study", "--schemes", "none"),
    "paper": lambda out, mw: paper.reproduce(out, mw, 1, None),
}


def files_in(folder):
    """Without the trials and the files that were set aside."""
    paths = [*folder.glob("*"), *folder.glob("runs/*")]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths if path.is_file()}


@pytest.mark.long
def test_a_study_is_kept_whole_in_a_folder_of_its_own_when_another_follows_but_not_when_it_is_repeated(
    tmp_path, monkeypatch
):
    out, written = tmp_path / "out", []
    for number, (name, study) in enumerate(STUDIES.items()):
        study(out, 2 + number / 10)
        written.append(files_in(out))
        study(out, 3 + number / 10)
        with monkeypatch.context() as patch:
            if name != "write":
                patch.setattr(workers, "carry_out", lambda *_: pytest.fail("a finished run was repeated"))
            study(out, 3 + number / 10)
        written.append(files_in(out))
        assert written[-1].keys() == written[-2].keys()
    places = [out / "earlier", *(out / "earlier" / str(number) for number in range(2, len(written)))]
    assert [files_in(place) for place in places] == written[:-1]
    assert not (out / "earlier" / str(len(written))).exists()
    assert [set(files) for files in written[::2]] == [
        {"ergodic.eem", "none.eem", "summary.csv", "plants.csv", "report.html"},
        {"summary.csv", "plants.csv", "report.html"},
        {
            "curtail-only.eem",
            "reactive-power.eem",
            "averaging.eem",
            "local-curves.eem",
            "all.eem",
            "remedies.csv",
            "report.html",
        },
        {"none.eem", "hosting_capacity.csv", "report.html"},
        {"results.eem", "summary.csv", "run.png"},
        {"net_none.eem", "summary.csv"},
        {"runs/a.eem", "figure2.png", "table.csv"},
    ]


@pytest.mark.parametrize("name", ["compare", "remedies", "hosting", "paper"])
def test_no_old_report_stands_beside_the_first_new_result(name, tmp_path, monkeypatch):
    STUDIES[name](tmp_path, 2)
    first, save = files_in(tmp_path), Folder.save

    def save_and_stop(folder, run, results):
        save(folder, run, results)
        if folder.path == tmp_path:
            raise KeyboardInterrupt

    monkeypatch.setattr(Folder, "save", save_and_stop)
    with pytest.raises(KeyboardInterrupt):
        STUDIES[name](tmp_path, 3)
    (left,) = files_in(tmp_path)
    assert left.endswith(".eem")
    assert files_in(tmp_path / "earlier") == first


def test_no_study_changes_the_net(tmp_path):
    net = chain()
    compare(net, sun([6]), schemes=["volt-var", "ergodic"])
    remedies(net, sun([6]))
    hosting_capacity(net, sun([3]), scheme="none")
    run_study({"a": Run(net, sun([6]))}, tmp_path)
    assert pp.to_json(net) == pp.to_json(chain())


def test_run_study_moves_what_it_replaces_and_the_reports_but_leaves_other_runs(tmp_path):
    STUDIES["compare"](tmp_path, 2)
    first = files_in(tmp_path)
    run_study({"none": Run(chain(), sun([3]), options=FAST)}, tmp_path)
    assert files_in(tmp_path).keys() == {"none.eem", "ergodic.eem"}
    assert files_in(tmp_path / "earlier") == {name: first[name] for name in first if name != "ergodic.eem"}


def test_a_report_with_another_title_does_not_overwrite_the_first(tmp_path):
    comparison = STUDIES["compare"](tmp_path, 2)
    comparison.write(tmp_path, "second")
    assert files_in(tmp_path / "earlier").keys() == {"summary.csv", "plants.csv", "report.html"}
    assert (tmp_path / "report.html").read_text().startswith("second")
    assert (tmp_path / "ergodic.eem").exists()


def test_a_file_that_was_set_aside_is_not_overwritten_by_the_next(tmp_path):
    with held(tmp_path) as folder:
        for content in (b"1", b"2", b"3"):
            folder.write_reports({"summary.csv": content})
    assert [(tmp_path / place / "summary.csv").read_text() for place in ("earlier", "earlier/2", "")] == ["1", "2", "3"]


def test_the_users_own_files_stay(tmp_path):
    results = workers.carry_out(Run(chain(), sun([1]), options=FAST))
    for name in ("mine.eem", "results.eem"):
        results.save(tmp_path / name)
    for name in ("notes.txt", "plants.csv", "table.csv", "figure2.png"):
        (tmp_path / name).write_text("mine")
    mine = files_in(tmp_path)
    STUDIES["hosting"](tmp_path, 3)
    assert mine.items() <= files_in(tmp_path).items()


def test_a_damaged_run_is_set_aside_and_made_again(tmp_path):
    STUDIES["compare"](tmp_path, 2)
    first = files_in(tmp_path)
    damaged = first["none.eem"][:4096] + first["none.eem"][8192:]
    (tmp_path / "none.eem").write_bytes(damaged)
    STUDIES["compare"](tmp_path, 2)
    assert Results.load(tmp_path / "none.eem").p_available_mw[7].tolist() == [2]
    assert (tmp_path / "earlier/none.eem").read_bytes() == damaged


def test_a_study_in_a_folder_that_is_in_use_is_refused_and_changes_nothing(tmp_path, monkeypatch, capsys):
    out, carry_out, refused = tmp_path / "out", workers.carry_out, []

    def meanwhile(run, progress):
        monkeypatch.setattr(workers, "carry_out", carry_out)
        others = {**STUDIES, "run_study": lambda out, mw: run_study({"a": run}, out / ".." / "out")}
        for name, study in others.items():
            with pytest.raises(AssertionError if name.startswith("pp-eem") else SettingsError) as caught:
                study(out, 3)
            refused.append("is in use by another study" in str(caught.value) + capsys.readouterr().err)
        assert [path.name for path in out.iterdir()] == [LOCK_FILE]
        return carry_out(run, progress)

    monkeypatch.setattr(workers, "carry_out", meanwhile)
    assert STUDIES["compare"](out, 2)["ergodic"].p_available_mw[7].tolist() == [2]
    assert refused == [True] * (len(STUDIES) + 1)


def test_the_lock_of_another_process_holds_until_that_is_killed(tmp_path):
    script = "import locket, sys; lock = locket.lock_file(sys.argv[1]); lock.acquire(); print(flush=True); input()"
    words = [sys.executable, "-c", script, tmp_path / LOCK_FILE]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(SettingsError, match="in use"):
            run_study({}, tmp_path)
        other.kill()
    assert run_study({}, tmp_path).empty


def test_a_lock_on_a_file_that_has_been_replaced_does_not_count(tmp_path, monkeypatch):
    lock_file = locket.lock_file

    def replaced_first(path, timeout):
        (tmp_path / LOCK_FILE).unlink()
        return lock_file(path, timeout=timeout)

    monkeypatch.setattr(locket, "lock_file", replaced_first)
    with pytest.raises(SettingsError, match="in use"):
        run_study({}, tmp_path)


def test_a_drive_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def no_locks(path, timeout):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locket, "lock_file", no_locks)
    with pytest.warns(EEMWarning, match="cannot be locked"):
        assert STUDIES["compare"](tmp_path, 2)


def test_names_that_share_a_file_on_windows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(Folder, "file_of", lambda _, run: PureWindowsPath(f"{run}.eem"))
    with pytest.raises(SettingsError, match="differ only in case"):
        run_study(dict.fromkeys("aA", Run(chain(), sun([1]))), tmp_path)


def test_a_run_that_cannot_be_saved_fails_alone(tmp_path):
    runs = {"odd": Run(chain(), sun([1], [b"noon"]), options=FAST), "good": Run(chain(), sun([1]), options=FAST)}
    with pytest.warns(EEMWarning, match="Run odd failed: .* cannot be saved"):
        assert run_study(runs, tmp_path, workers=1).error.good == ""
