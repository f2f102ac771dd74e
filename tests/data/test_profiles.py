import numpy as np
import pandas as pd
import pytest

from pp_eem import DataError
from pp_eem.data.smart_data import LOAD_FILE, PV_FILE
from pp_eem.networks import sce56
from pp_eem.profiles import gaussian_profiles, refine_profiles, smart_profiles, synthetic_profiles
from tests.support.cases import MV_RURAL, peak_day


def test_gaussian_profiles_have_the_papers_mean_and_spread():
    pv = gaussian_profiles(sce56(), 5000)["sgen", "p_mw"]
    assert pv.mean().tolist() == pytest.approx([4.8, 4.8], abs=0.02)
    assert pv.std().tolist() == pytest.approx([0.24, 0.24], abs=0.01)


def test_synthetic_profiles_follow_their_seed_the_sun_and_the_cloud():
    def pv(**options):
        return synthetic_profiles(sce56(), "0h", "10D", **options)["sgen", "p_mw"][0]

    assert pv(seed=1).equals(pv(seed=1))
    assert not pv(seed=1).equals(pv(seed=2))
    clear = pv(cloud=0)
    assert (clear[:720] == 0).all()
    assert clear.max() == pytest.approx(6)
    assert (pv(cloud=0.3) / clear).dropna().lt(0.625).mean() == pytest.approx(0.3, abs=0.06)


@pytest.mark.xdist_group("simbench")
def test_refined_profiles_keep_each_mean_and_each_rating():
    net, coarse = peak_day(MV_RURAL)
    fine = refine_profiles(net, coarse)
    for key, frame in fine.items():
        pd.testing.assert_frame_equal(frame.groupby(frame.index // 30).mean(), coarse[key], check_index_type=False)
    pv = fine["sgen", "p_mw"]
    assert (pv.max() <= net.sgen.sn_mva + 1e-12).all()
    varies = pv.groupby(pv.index // 30).std().max() > 1e-9
    assert varies[net.sgen.type == "PV_MV"].all()
    assert not varies[net.sgen.type == "Wind_MV"].any()


def test_smart_profiles_interpolate_and_scale_to_the_daily_peak(tmp_path):
    (tmp_path / LOAD_FILE).write_text("minute,a,b\n0,400,10\n570,100,10\n571,200,20\n572,200,20\n")
    (tmp_path / PV_FILE).write_text("t,p\n2011-08-12 09:30:00,1\n2011-08-12 09:30:30,2\n2011-08-12 12:00:00,4\n")
    net = sce56()
    profiles = smart_profiles(net, tmp_path, duration="1min")
    np.testing.assert_allclose(
        (profiles["load", "q_mvar"] / net.load.q_mvar)[[0, 1, 2]].T, [[0.25, 0.375], [0.5, 0.75], [0.25, 0.375]]
    )
    assert profiles["sgen", "p_mw"][1].tolist() == [1.5, 3]
    for options, words in (({}, "covers only"), ({"day": "2011-01-01"}, "Choose from 2011-08-12")):
        with pytest.raises(DataError, match=words):
            smart_profiles(net, tmp_path, **options)
    with pytest.raises(DataError, match="is missing"):
        smart_profiles(net, tmp_path / "elsewhere")
