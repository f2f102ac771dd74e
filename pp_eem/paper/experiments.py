"""The set-ups of section VI. A run is named `experiment_variant_seed`."""

from pathlib import Path
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_eem.data.smart_data import smart_profiles
from pp_eem.data.synthetic import gaussian_profiles, synthetic_profiles
from pp_eem.engines.timeline import ProfileTables
from pp_eem.networks import ieee123, sce56
from pp_eem.settings import Limits, Prices
from pp_eem.study.runs import Run

STEP_SIZES = (0.1, 0.2, 0.3)
COMMON = {"prices": Prices(grid=300, feed_in=150), "slot": "30s"}
SCE56 = {**COMMON, "limits": Limits((0.98, 1.02), (0.97, 1.03), max_excursion="15min", overload=1.3)}
IEEE123 = {**COMMON, "limits": Limits((0.99, 1.01), (0.97, 1.03), max_excursion="15min", overload=1.1)}
OURS = {"ergodic": {"scheme": "ergodic"}, "hindsight": {"scheme": "hindsight"}}


def _paper(model: str, step_size: float) -> dict[str, dict[str, Any]]:
    return {
        f"deterministic-{model}": {"scheme": "deterministic", "model": model},
        f"subgradient-{model}": {"scheme": "subgradient", "model": model, "step_size": step_size},
    }


def one_phase_of_ieee123() -> pandapowerNet:
    """A third of the load, beside which the paper's 1.2 MW plant is the 100 % penetration that it states."""
    net = ieee123()
    net.load[["p_mw", "q_mvar"]] /= 3
    return net


def experiments(data: Path | None, quick: bool = False) -> dict[str, Run]:
    runs: dict[str, Run] = {}

    def add(
        name: str,
        net: pandapowerNet,
        profiles: ProfileTables,
        seed: int,
        common: dict[str, Any],
        variants: dict[str, Any],
    ) -> None:
        for variant, options in variants.items():
            runs[f"{name}_{variant}_{seed}"] = Run(net, profiles, range(4) if quick else None, {**common, **options})

    def day(net: pandapowerNet) -> ProfileTables:
        return synthetic_profiles(net) if data is None else smart_profiles(net, data)

    net, large = sce56(), one_phase_of_ieee123()
    add(
        "day",
        net,
        day(net),
        0,
        SCE56,
        {"none": {"scheme": "none"}, **_paper("socp", 0.25), **_paper("ldf", 0.25), **OURS},
    )
    add(
        "ieee123",
        large,
        day(large),
        0,
        IEEE123,
        {**_paper("ldf", 0.001), "deterministic-ac": {"scheme": "deterministic"}, **OURS},
    )
    for seed in range(1 if quick else 10):
        add("first", net, gaussian_profiles(net, 120, seed=seed), seed, SCE56, {**_paper("socp", 0.1), **OURS})
    steps = {f"mu={mu}": _paper("socp", mu)["subgradient-socp"] for mu in STEP_SIZES}
    steps["deterministic-socp"] = _paper("socp", 0.1)["deterministic-socp"]
    for seed in range(1 if quick else 20):
        add("steps", net, gaussian_profiles(net, 60, seed=seed), seed, SCE56, steps)
    return runs
