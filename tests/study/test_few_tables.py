"""Studies and commands with few tables do what they can, and say what they left out."""

import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMWarning, Limits, Results, cli, compare, hosting_capacity, remedies
from pp_eem.profiles import ScaledProfile
from tests.support.cases import chain, sun


def test_a_comparison_writes_what_it_can(tmp_path):
    with pytest.warns(EEMWarning, match="leaves out .* not kept, in 'Voltages', 'Map of the grid', .*'All figures'"):
        found = compare(chain(), sun([6, 0]), out=tmp_path, schemes=["volt-var", "ergodic"], engine="fast", keep=[])
    assert found.summary().error.tolist() == ["", ""]
    page = (tmp_path / "report.html").read_text()
    assert "Left out: the table 'vm_pu' was not kept" in page
    assert "not known, because the table 'vm_pu'" in page
    assert "curtailed_share_ergodic" in pd.read_csv(tmp_path / "plants.csv")


def test_remedies_and_hosting_capacity_need_no_table(tmp_path):
    profiles = {("sgen", "p_mw"): ScaledProfile(pd.DataFrame({"pv": [1.0]}), pd.Series({7: "pv"}), pd.Series({7: 6.0}))}
    found = hosting_capacity(chain(), profiles, keep=[], limits=Limits(q_max=0), scheme="deterministic")
    assert 0.02 < found.curtailed_share <= 0.03
    assert found.results.slots.curtailed_mw[0] == pytest.approx(6 * found.factor * found.curtailed_share)
    with pytest.warns(EEMWarning, match="leaves out"):
        assert not remedies(chain(), sun([6, 0]), tmp_path, keep=[]).summary().error.any()


def test_a_run_on_the_command_line_says_what_its_picture_lacks(tmp_path, capsys):
    pp.to_json(chain(), str(tmp_path / "net.json"))
    (tmp_path / "sgen_p_mw.csv").write_text("step,7\n0,6\n1,0\n")
    words = ["run", str(tmp_path / "net.json"), "--profiles", str(tmp_path / "sgen_p_mw.csv"), "--slot", "15min"]
    assert cli.main([*words, "--engine", "fast", "--keep", "p_available_mw", "--out", str(tmp_path / "out")]) == 0
    assert "leaves out a plot: the table 'vm_pu' was not kept. Add it to --keep," in capsys.readouterr().err
    assert Results.load(tmp_path / "out" / "results.eem").p_available_mw[7].tolist() == [6, 0]
