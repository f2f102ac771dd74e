"""The set-ups of section VI. Each experiment runs some variants of control, with one seed or several."""

from pathlib import Path
from typing import Any, NamedTuple

from pandapower.auxiliary import pandapowerNet

from pp_eem.data.smart_data import smart_profiles
from pp_eem.data.synthetic import gaussian_profiles, synthetic_profiles
from pp_eem.engines.timeline import ProfileTables
from pp_eem.networks import ieee123, sce56
from pp_eem.settings import Limits, Prices
from pp_eem.study.runs import Run

STEP_SIZES = (0.1, 0.2, 0.3)
"""The paper's mu in figure 3, in its units."""
QUICK_SLOTS = 4
COMMON = {"prices": Prices(grid=300, feed_in=150), "slot": "30s"}
SCE56 = {**COMMON, "limits": Limits((0.98, 1.02), (0.97, 1.03), max_excursion="15min", overload=1.3)}
IEEE123 = {**COMMON, "limits": Limits((0.99, 1.01), (0.97, 1.03), max_excursion="15min", overload=1.1)}

Variants = dict[str, dict[str, Any]]
"""The options of each variant, by its name."""
OURS: Variants = {"ergodic": {"scheme": "ergodic"}, "hindsight": {"scheme": "hindsight"}}


class RunName(NamedTuple):
    """The parts of a run's name, which is `experiment_variant_seed`."""

    experiment: str
    variant: str
    seed: int = 0

    def __str__(self) -> str:
        return f"{self.experiment}_{self.variant}_{self.seed}"

    @classmethod
    def parse(cls, name: str) -> "RunName":
        """Split a run's name."""
        experiment, variant, seed = name.split("_")
        return cls(experiment, variant, int(seed))


class _Experiment(NamedTuple):
    name: str
    net: pandapowerNet
    profiles_by_seed: dict[int, ProfileTables]
    options: dict[str, Any]
    variants: Variants


def one_phase_of_ieee123() -> pandapowerNet:
    """Return the feeder with a third of its load, beside which the paper's 1.2 MW plant is the 100 % that it states."""
    net = ieee123()
    net.load[["p_mw", "q_mvar"]] /= 3
    return net


def experiments(data: Path | None, quick: bool = False) -> dict[str, Run]:
    """Return the runs of all experiments, by name. The arguments are those of `reproduce`."""
    steps = range(QUICK_SLOTS) if quick else None
    runs = {}
    for experiment in (_day(data), _day_on_ieee123(data), _first_hour(quick), _step_sizes(quick)):
        for seed, profiles in experiment.profiles_by_seed.items():
            for variant, options in experiment.variants.items():
                name = RunName(experiment.name, variant, seed)
                runs[str(name)] = Run(experiment.net, profiles, steps, {**experiment.options, **options})
    return runs


def _first_hour(quick: bool) -> _Experiment:
    """Figure 2."""
    net = sce56()
    seeds = range(1 if quick else 10)
    profiles = {seed: gaussian_profiles(net, 120, seed=seed) for seed in seeds}
    variants = {**_papers_schemes("socp", step_size=0.1), **OURS}
    return _Experiment("first", net, profiles, SCE56, variants)


def _step_sizes(quick: bool) -> _Experiment:
    """Figure 3."""
    net = sce56()
    seeds = range(1 if quick else 20)
    profiles = {seed: gaussian_profiles(net, 60, seed=seed) for seed in seeds}
    variants: Variants = {f"mu={mu}": {"scheme": "subgradient", "model": "socp", "step_size": mu} for mu in STEP_SIZES}
    variants["deterministic-socp"] = {"scheme": "deterministic", "model": "socp"}
    return _Experiment("steps", net, profiles, SCE56, variants)


def _day(data: Path | None) -> _Experiment:
    """Figures 4 to 6."""
    net = sce56()
    variants = {
        "none": {"scheme": "none"},
        **_papers_schemes("socp", step_size=0.25),
        **_papers_schemes("ldf", step_size=0.25),
        **OURS,
    }
    return _Experiment("day", net, {0: _profiles_of_a_day(net, data)}, SCE56, variants)


def _day_on_ieee123(data: Path | None) -> _Experiment:
    """Figures 7 and 8."""
    net = one_phase_of_ieee123()
    variants = {**_papers_schemes("ldf", step_size=0.001), "deterministic-ac": {"scheme": "deterministic"}, **OURS}
    return _Experiment("ieee123", net, {0: _profiles_of_a_day(net, data)}, IEEE123, variants)


def _papers_schemes(model: str, step_size: float) -> Variants:
    return {
        f"deterministic-{model}": {"scheme": "deterministic", "model": model},
        f"subgradient-{model}": {"scheme": "subgradient", "model": model, "step_size": step_size},
    }


def _profiles_of_a_day(net: pandapowerNet, data: Path | None) -> ProfileTables:
    return synthetic_profiles(net) if data is None else smart_profiles(net, data)
