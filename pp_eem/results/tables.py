"""The tables of a run, from which every figure is derived."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import pandas as pd

from pp_eem.errors import DataError
from pp_eem.limits.kind import Kind


class NotKeptError(DataError):
    """A table is needed that `keep` left out."""

    @classmethod
    def of(cls, table: str) -> "NotKeptError":
        """Return the error for this table."""
        return cls(f"the table '{table}' was not kept. Add it to keep=, or leave that out, and run again.")


class LeftOut(NamedTuple):
    """What remains of the tables that a run did not keep."""

    columns: dict[str, pd.Index]
    """Of each of them."""
    tally: dict[str, dict[str, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Tables:
    """Tables with one row per time step, labelled by the net's own indices. NaN means no result.

    A table that does not apply to the run has no columns. One that `keep` left out raises a `DataError`.

    Attributes:
        vm_pu: True voltage from the AC power flow, by bus.
        vm_pred_pu: The model's prediction of it.
        p_mw: True active power, by controlled sgen, after `scaling`.
        q_mvar: True reactive power. As in `net.res_sgen`, positive power is given, and raises the voltage.
        p_available_mw: What the sgen could have given.
        loading_percent: True loading, by (table, index) of each line and transformer.
        slots: Each slot's `status` and its `reason`; `binding`, the limit and element (or the price) for which
            power was curtailed; `cost` and the predicted `cost_pred`; the import `p_grid_mw`, `loss_mw`,
            `curtailed_mw` and `max_loading_percent`; `vm_excess_pu` and `loading_excess_percent` beyond the hard
            limits; `relaxation_gap_mw`, the losses that "socp" invented; `fairness_cost`; the solver's time
            `solve_s`; and `unmeasured_limits`, the number of limits without a true value.
        duals: Multipliers after each slot, by (limit, index). Limits have names such as `vm_high`, `inverter` and
            `line_loading`. A limit that holds only slot by slot has the slot's shadow price. The unit is the
            paper's: 1000 of your currency per hour, per pu^2, MVA^2, MW or (loading / 100 %)^2.
        buses: Each bus's nominal voltage and last bands; one row per bus.
        sgens: Each controlled sgen's bus and last rating; one row per sgen.
        settings: The controller's arguments as plain data, and the versions of the packages.
        limits: A row for each element's limits of each kind, and one more whenever they change. They hold from the
            row `from_slot` of the other tables. `average` and `hard` are in the kind's unit, and NaN for no limit.
            `cap` is the cap on debt. Each slot is judged by the limits that it had.
        p_ext_grid_mw: True import, by ext_grid.
        hot_spot_c, top_oil_c, ageing: By trafo, at the slot's end, with `Limits.thermal`. `ageing` is the rate.
        tap_pos, tap3w_pos, shunt_step: By controlled trafo, trafo3w and shunt.
        tap_moves, tap3w_moves, shunt_moves: The steps that the controller moved each in the slot.
        p_limit_mw: The ceiling given to each sgen; `inf` where it had none.
        storage_p_mw, storage_q_mvar: True power, by controlled battery. Positive power charges.
        soc_percent: Its charge at the slot's end, as a share of `max_e_mwh`.
        storages: Each controlled battery's bus, capacity, one-way efficiency and first charge; one row per battery.
        load_p_mw, load_q_mvar: True power, by load that may wait.
        load_wish_mw: Its profile, after `scaling`.
        backlog_mwh: The energy that it still waits for, at the slot's end.
        lost_load_mw: The energy whose deadline has passed with the slot, over the slot's length.
        unbalance_percent: True voltage unbalance by bus, with `unbalanced`. Voltages and `buses` are then by
            (bus, phase), and a loading is that of the worst phase.
        asymmetric_p_mw, asymmetric_q_mvar, asymmetric_p_available_mw, asymmetric_p_limit_mw, asymmetric_sgens: As
            for the sgens, by asymmetric sgen. Power is the sum over the phases.
        curtailed_for: A row for each `cause` for which a `slot` curtailed, with its `table` and `element` if it has
            one. `slot` is a position in the other tables. `slots.binding` has the same in words.
    """

    vm_pu: pd.DataFrame
    vm_pred_pu: pd.DataFrame
    p_mw: pd.DataFrame
    q_mvar: pd.DataFrame
    p_available_mw: pd.DataFrame
    loading_percent: pd.DataFrame
    slots: pd.DataFrame
    duals: pd.DataFrame
    buses: pd.DataFrame
    sgens: pd.DataFrame
    settings: dict[str, Any]
    limits: pd.DataFrame = field(default_factory=pd.DataFrame)
    p_ext_grid_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    hot_spot_c: pd.DataFrame = field(default_factory=pd.DataFrame)
    top_oil_c: pd.DataFrame = field(default_factory=pd.DataFrame)
    ageing: pd.DataFrame = field(default_factory=pd.DataFrame)
    tap_pos: pd.DataFrame = field(default_factory=pd.DataFrame)
    shunt_step: pd.DataFrame = field(default_factory=pd.DataFrame)
    tap_moves: pd.DataFrame = field(default_factory=pd.DataFrame)
    shunt_moves: pd.DataFrame = field(default_factory=pd.DataFrame)
    p_limit_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    storage_p_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    storage_q_mvar: pd.DataFrame = field(default_factory=pd.DataFrame)
    soc_percent: pd.DataFrame = field(default_factory=pd.DataFrame)
    storages: pd.DataFrame = field(default_factory=pd.DataFrame)
    curtailed_for: pd.DataFrame = field(default_factory=pd.DataFrame)
    tap3w_pos: pd.DataFrame = field(default_factory=pd.DataFrame)
    tap3w_moves: pd.DataFrame = field(default_factory=pd.DataFrame)
    load_p_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    load_q_mvar: pd.DataFrame = field(default_factory=pd.DataFrame)
    load_wish_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    backlog_mwh: pd.DataFrame = field(default_factory=pd.DataFrame)
    lost_load_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    unbalance_percent: pd.DataFrame = field(default_factory=pd.DataFrame)
    asymmetric_p_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    asymmetric_q_mvar: pd.DataFrame = field(default_factory=pd.DataFrame)
    asymmetric_p_available_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    asymmetric_p_limit_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    asymmetric_sgens: pd.DataFrame = field(default_factory=pd.DataFrame)
    _left_out: ClassVar[LeftOut | None] = None
    """`Results` sets its own. It is no field, because programs take each field but `settings` for a table."""
    _added: ClassVar[tuple[str, ...]] = ()
    """Likewise: the tables by time step that a device or a kind of limit has brought, and that are no fields."""

    if not TYPE_CHECKING:  # mypy would take any name for an attribute

        def __getattr__(self, name):
            if name in by_step(self):
                raise NotKeptError.of(name)
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}", name=name, obj=self)


BY_ELEMENT = ("buses", "sgens", "storages", "asymmetric_sgens")
"""The tables that have a row for each element."""
NOT_BY_STEP = (*BY_ELEMENT, "settings", "limits", "curtailed_for")
BY_STEP = tuple(field.name for field in fields(Tables) if field.name not in NOT_BY_STEP)
"""The fields that have a row for each time step."""


def by_step(results: Tables) -> tuple[str, ...]:
    """Return the names of all its tables by time step, kept or not."""
    return BY_STEP + results._added


def kept(results: Tables) -> dict[str, pd.DataFrame]:
    """Return the tables by time step that are there."""
    return {name: vars(results)[name] for name in by_step(results) if name in vars(results)}


def columns_of(results: Tables, name: str) -> pd.Index:
    """Return those of a table by time step, also if it was not kept."""
    known = results._left_out.columns if results._left_out else {}
    return known[name] if name in known else getattr(results, name).columns


def elements_of(results: Tables, kind: Kind) -> pd.Index:
    """Return the elements of a kind of limit, as its `measure` has them."""
    columns = columns_of(results, kind.log)
    return columns[columns.get_level_values("table") == kind.part].droplevel("table") if kind.part else columns
