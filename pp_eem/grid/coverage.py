"""What becomes of each column of a net and each option of `runpp`. A test holds these lists complete."""

from typing import NamedTuple


class Classes(NamedTuple):
    """Names, separated by spaces."""

    modelled: str = ""
    without_effect: str = ""
    """Labels; data for other calculations; and what matters only together with something that is named."""
    ignored: str = ""
    """`grid/ignored.py` names them wherever they say something. `const_*` is named with its error in each slot."""


_BOUNDS = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
_CURVE = "id_q_capability_characteristic reactive_capability_curve curve_style"
_POWER = "bus in_service scaling p_mw q_mvar"
_PHASES = "bus in_service scaling p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_PHASE_RATINGS = "name type sn_mva sn_a_mva sn_b_mva sn_c_mva"
_TAP = "tap_side tap_neutral tap_pos tap_step_percent tap_step_degree tap_changer_type tap_phase_shifter"
_TRAFO = (
    f"in_service hv_bus lv_bus vn_hv_kv vn_lv_kv pfe_kw i0_percent max_loading_percent {_TAP} "
    "tap_dependency_table id_characteristic_table"
)

COLUMNS = {
    "bus": Classes("in_service vn_kv min_vm_pu max_vm_pu", "name type zone geo"),
    "load": Classes(
        _POWER,
        f"name type zone sn_mva {_BOUNDS}",
        "controllable const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent",
    ),
    "sgen": Classes(
        f"{_POWER} sn_mva {_BOUNDS} {_CURVE}",
        "name type current_source generator_type k rx lrc_pu max_ik_ka kappa",
        "controllable",
    ),
    "storage": Classes(f"{_POWER} sn_mva soc_percent min_e_mwh max_e_mwh {_BOUNDS}", "name type", "controllable"),
    "motor": Classes(
        "bus in_service scaling pn_mech_mw loading_percent cos_phi efficiency_percent",
        "name cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "asymmetric_load": Classes(_PHASES, _PHASE_RATINGS),
    "asymmetric_sgen": Classes(_PHASES, f"{_PHASE_RATINGS} current_source"),
    "ward": Classes("bus in_service ps_mw qs_mvar pz_mw qz_mvar", "name"),
    "xward": Classes("bus in_service ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu", "name slack_weight"),
    "shunt": Classes(
        "bus in_service p_mw q_mvar vn_kv step max_step step_dependency_table id_characteristic_table", "name"
    ),
    "ext_grid": Classes(
        "bus in_service vm_pu va_degree",
        "name slack_weight s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max",
        f"controllable {_BOUNDS}",
    ),
    # The bounds of a gen that is no slack count as they do in runpp, and are not named.
    "gen": Classes(
        f"bus in_service vm_pu slack p_mw scaling {_CURVE}",
        "name type sn_mva slack_weight vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo controllable",
        f"{_BOUNDS} min_vm_pu max_vm_pu",
    ),
    "switch": Classes("bus element et closed z_ohm", "name type", "in_ka"),
    "line": Classes(
        "in_service from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel "
        "max_loading_percent alpha temperature_degree_celsius",
        "name std_type type geo r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree "
        "tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m air_temperature_degree_celsius "
        "reference_temperature_degree_celsius solar_radiation_w_per_sq_m solar_absorptivity emissivity "
        "r_theta_kelvin_per_mw mc_joule_per_m_k",
    ),
    "trafo": Classes(
        f"{_TRAFO} sn_mva vk_percent vkr_percent shift_degree df parallel {_TAP.replace('tap_', 'tap2_')} "
        "tap_min tap_max leakage_resistance_ratio_hv leakage_reactance_ratio_hv",
        "name std_type tap2_min tap2_max vector_group vk0_percent vkr0_percent mag0_percent mag0_rx "
        "si0_hv_partial oltc power_station_unit pt_percent rn_ohm xn_ohm",
    ),
    "trafo3w": Classes(
        f"{_TRAFO} mv_bus vn_mv_kv sn_hv_mva sn_mv_mva sn_lv_mva vk_hv_percent vk_mv_percent vk_lv_percent "
        "vkr_hv_percent vkr_mv_percent vkr_lv_percent shift_mv_degree shift_lv_degree tap_at_star_point loss_side",
        "name std_type tap_min tap_max vector_group vk0_x vkr0_x vk0_hv_percent vk0_mv_percent vk0_lv_percent "
        "vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent",
    ),
    "impedance": Classes(
        "in_service from_bus to_bus sn_mva rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu",
        "name rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    ),
}

TABLES = Classes(
    modelled="controller trafo_characteristic_table shunt_characteristic_table q_capability_curve_table "
    "q_capability_characteristic",
    # The DC side acts only through a converter.
    without_effect="measurement group bus_dc line_dc load_dc source_dc",
    ignored="poly_cost pwl_cost vsc_stacked vsc_bipolar b2b_vsc bi_vsc",
)
"""Those whose columns all have one class. The tables of `obstacles.UNSUPPORTED` are refused."""

OPTIONS = Classes(
    modelled="calculate_voltage_angles consider_line_temperature delta_q enforce_p_lims enforce_q_lims "
    "neglect_open_switch_branches switch_rx_ratio trafo3w_losses trafo_loading trafo_model voltage_depend_loads",
    without_effect="algorithm check_connectivity copy_constraints_to_ppc delta init init_results "
    "init_va_degree init_vm_pu lightsim2grid max_iteration numba only_v_results p_lim_default permc_spec "
    "q_lim_default recycle run_control tdpf_delay_s tdpf_update_r_theta tolerance_mva use_umfpack v_debug "
    "ac mode",  # any other value of these two is refused
    ignored="distributed_slack tdpf",
)
