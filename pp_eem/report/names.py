"""What reports call the schemes and the measures."""

from typing import NamedTuple

BARE = "curtail-only"
ALL = "all"
REINFORCEMENT = "reinforcement"
ALL_AND_REINFORCEMENT = "all+reinforcement"
BUILDING = (REINFORCEMENT, ALL_AND_REINFORCEMENT)
"""The measures that build something. All others are control."""


class Name(NamedTuple):
    """The words for one scheme or measure."""

    title: str
    """For a heading or a row of a table."""
    subject: str
    """For use within a sentence."""
    explanation: str = ""

    @property
    def with_it(self) -> str:
        """For the start of a sentence about its run."""
        return "without control" if self == SCHEMES["none"] else f"with {self.subject}"


SCHEMES = {
    "none": Name("No control", "the net without control", "The plants give all their power, whatever the limits."),
    "volt-var": Name(
        "Volt-var",
        "volt-var",
        "Each inverter sets its reactive power from its own voltage, on the default curve of IEEE 1547. "
        "It needs no central controller.",
    ),
    "local-curves": Name(
        "Local curves",
        "control by local curves",
        "Each inverter follows its own voltage, on a curve that is fitted to this net and period. "
        "It needs no central controller.",
    ),
    "deterministic": Name(
        "Deterministic control",
        "deterministic control",
        "One controller sets all plants at the least cost, and keeps voltages in the average band at all times.",
    ),
    "hard-band": Name(
        "Control at the hard band",
        "control at the hard band",
        "One controller keeps voltages in the wider hard band. Nothing keeps their mean in the average band.",
    ),
    "ergodic": Name(
        "Averaging",
        "averaging",
        "One controller sets all plants at the least cost. Voltages may use the wider hard band for a while, "
        "as long as their mean stays in the average band.",
    ),
    "subgradient": Name(
        "The paper's method",
        "the paper's method",
        "It puts a price on voltages outside the average band, and learns that price with a fixed step size.",
    ),
    "idle": Name("Idle batteries", "control with idle batteries", "Averaging, while the batteries do nothing."),
    "self-consumption": Name(
        "Self-consumption",
        "self-consumption",
        "Averaging, while each battery stores the surplus of its own bus and covers its load.",
    ),
    "dimming": Name(
        "Dimming",
        "dimming",
        "Averaging, while loads are dimmed alike when the grid is full. The rest of their energy waits.",
    ),
    "hindsight": Name(
        "Hindsight",
        "hindsight",
        "The cheapest schedule when the whole period is known in advance. No controller can follow it.",
    ),
    "true-model": Name(
        "Averaging on the true model",
        "averaging on the true model",
        "It knows the true grid, where the other schemes have the operator's copy and the meters.",
    ),
    "foresight": Name(
        "Averaging with foresight",
        "averaging with foresight",
        "It knows the loads and the generation of each time step, where the other schemes must forecast them.",
    ),
}
MEASURES = {
    BARE: Name(
        "Curtailment alone",
        "curtailment alone",
        "Plants are curtailed at the least cost, so that voltages stay in the average band at all times. "
        "They give no reactive power.",
    ),
    "reactive-power": Name("Reactive power", "reactive power", "The inverters also give or take reactive power."),
    "averaging": Name(
        "Averaging",
        "averaging",
        "Voltages may use the wider hard band for a while, as long as their mean stays in the average band. "
        "This is the scheme ergodic.",
    ),
    "fixed-tap": Name(
        "A fixed tap", "a fixed tap", "The transformers' taps are set once, at the best position found for this period."
    ),
    "tap-control": Name("Tap control", "tap control", "The controller moves the taps. That needs on-load changers."),
    "shunt-control": Name("Shunt control", "shunt control", "The controller switches the shunts."),
    "thermal": Name(
        "Thermal reserve",
        "the thermal reserve",
        "Transformers may carry more than their rated current, as long as temperature and ageing stay within limits.",
    ),
    "batteries": Name(
        "Battery control",
        "battery control",
        "The controller charges and discharges the net's batteries, for the grid and for the price.",
    ),
    "waiting-loads": Name(
        "Waiting loads",
        "control of waiting loads",
        "Cars and heat pumps wait, up to their deadlines, for room in the grid and for lower prices.",
    ),
    ALL: Name("All control", "all control together", "Every kind of control that this net has, at the same time."),
    REINFORCEMENT: Name(
        "Reinforcement",
        "reinforcement",
        "Larger or more lines and transformers, so that the net keeps its limits without control.",
    ),
    ALL_AND_REINFORCEMENT: Name(
        "All control and reinforcement",
        "all control with reinforcement",
        "Every kind of control, and only those upgrades that it cannot replace.",
    ),
}


def name_of(name: str) -> Name:
    """Return the words for a scheme or a measure. One that has none here keeps its own name."""
    return SCHEMES.get(name) or MEASURES.get(name) or Name(name, name)
