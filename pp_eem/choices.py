"""The names that a user chooses from. It imports nothing, so that `pp-eem --help` can list them at once."""

BATTERY_BASELINES = ("idle", "self-consumption")
"""The ergodic scheme, with the batteries run by these rules."""
DIMMING = "dimming"
"""The ergodic scheme, with all loads that may wait dimmed alike."""
SCHEME_NAMES = ("ergodic", "subgradient", "deterministic", "hard-band", "none", *BATTERY_BASELINES, DIMMING)
MODEL_NAMES = ("ac", "socp", "ldf")
FORECAST_NAMES = ("perfect", "persistence", "robust")
ENGINE_NAMES = ("pandapower", "fast")
TABLE_NAMES = (
    *("vm_pu", "vm_pred_pu", "p_mw", "q_mvar", "p_available_mw", "loading_percent", "slots", "duals", "p_ext_grid_mw"),
    *("hot_spot_c", "top_oil_c", "ageing", "tap_pos", "shunt_step", "tap_moves", "shunt_moves", "p_limit_mw"),
    *("storage_p_mw", "storage_q_mvar", "soc_percent", "tap3w_pos", "tap3w_moves"),
    *("load_p_mw", "load_q_mvar", "load_wish_mw", "backlog_mwh", "lost_load_mw", "unbalance_percent"),
    *("asymmetric_p_mw", "asymmetric_q_mvar", "asymmetric_p_available_mw", "asymmetric_p_limit_mw"),
)
"""Those of `Results` that have a row for each time step."""
SCHEMES = ("none", "volt-var", "deterministic", "ergodic")
"""Those of a comparison."""
LOCAL_CURVES = "local-curves"
ALL_SCHEMES = (*SCHEME_NAMES, "volt-var", LOCAL_CURVES, "hindsight", "foresight", "true-model")
TEN_GRIDS = tuple(
    f"1-{name}--2-sw"
    for name in (
        *("LV-rural1", "LV-rural2", "LV-rural3", "LV-semiurb4", "LV-semiurb5", "LV-urban6"),
        *("MV-rural", "MV-semiurb", "MV-urban", "MV-comm"),
    )
)
UPGRADE_COSTS = ("lv_line_per_km", "mv_line_per_km", "hv_line_per_km", "mv_lv_trafo", "hv_mv_trafo", "ehv_hv_trafo")
"""The prices in `Costs` of what can be built."""
CONSTANT_RANGES = {
    "top_oil_rise_k": (1, 200),
    "hot_spot_rise_k": (1, 200),
    "oil_exponent": (0.1, 2),
    "winding_exponent": (0.1, 4),
    "k11": (0.01, 10),
    "k21": (1, 10),
    "k22": (0.01, 10),
    "oil_time_min": (0.1, 10_000),
    "winding_time_min": (0.1, 10_000),
    "loss_ratio": (0.1, 10_000),
}
"""Of a transformer's thermal model."""
FILE_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("day-first", "month-first", "year-first"),
    "match": ("index", "name"),
    "stamps": ("start", "end"),
    "negative": ("reverse", "keep"),
    "missing": ("zero", "keep"),
    "running_total": ("difference", "keep"),
}
