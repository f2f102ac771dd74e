import pandas as pd
import pytest

from pp_eem import DataError, simulate
from pp_eem.engines.timeline import Timeline
from pp_eem.profiles import ScaledProfile, scaled_profiles
from tests.support.cases import chain, sun

SHAPES = pd.DataFrame({"day": [0.5, 1.0, 0.25], "night": [1.0, 0.0, 2.0]})
LOADS = ScaledProfile(SHAPES, pd.Series({4: "day", 3: "night"}), pd.Series({4: 2.0, 3: -1.0}))


@pytest.mark.parametrize("profile", [LOADS, LOADS.to_frame()], ids=["scaled", "table"])
def test_a_column_is_in_the_order_of_the_net(profile):
    timeline = Timeline(chain(), {"load.p_mw": profile, "load.q_mvar": LOADS.to_frame()[[4]]}, [2, 0])
    column = timeline.columns(slice(0, 2))
    assert column("load", "p_mw").tolist() == [[-2, 0.5], [-1, 1]]
    assert column("load", "q_mvar").tolist() == [[0.1, 0.5], [0.1, 1]]
    assert timeline.tracks["load", "p_mw"].peaks().tolist() == [-1, 1]


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
def test_a_scaled_profile_runs_as_its_table_does(engine):
    scaled, whole = (
        simulate(chain(), {**sun([1, 2, 3]), "load.p_mw": loads}, engine=engine, scheme="none")
        for loads in (LOADS, LOADS.to_frame())
    )
    assert scaled.vm_pu.equals(whole.vm_pu)


def test_simbenchs_profiles_hold_each_shape_once():
    net = chain()
    with pytest.raises(DataError, match="no profiles"):
        scaled_profiles(net)
    net.load["profile"] = "H0"
    net["profiles"] = {"load": pd.DataFrame({"time": ["a", "b"], "H0_pload": [1.0, 2], "H0_qload": 1.0, "G0_pload": 0})}
    profile = scaled_profiles(net)["load", "p_mw"]
    assert profile.shapes.shape == (2, 1)
    assert profile.to_frame().to_dict("list") == {3: [0.5, 1], 4: [0.3, 0.6]}


@pytest.mark.parametrize(
    ("shape_of", "words"), [({4: "day", 3: "noon"}, "no shape 'noon'"), ({4: "day"}, "the same index")]
)
def test_a_wrong_scaled_profile_is_refused(shape_of, words):
    with pytest.raises(DataError, match=words):
        ScaledProfile(SHAPES, pd.Series(shape_of), LOADS.factor)
