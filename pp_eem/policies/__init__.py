"""A policy decides the slots of a run. Each is one class, chosen once by the name of the scheme."""

from collections.abc import Callable

from pp_eem.choices import DIMMING
from pp_eem.common import validation
from pp_eem.policies.curves.policy import LocalCurves
from pp_eem.policies.dimming import Dimming
from pp_eem.policies.metered.policy import Metered
from pp_eem.policies.no_control import NoControl
from pp_eem.policies.optimal import Optimal
from pp_eem.policies.policy import Policy
from pp_eem.policies.schemes import FIRST_SCHEMES
from pp_eem.policies.without_foresight import WithoutForesight
from pp_eem.settings import Settings


def _optimal(settings: Settings) -> Policy:
    return Optimal(settings) if settings.has_foresight else WithoutForesight(settings)


POLICIES: dict[str, Callable[[Settings], Policy]] = {
    **dict.fromkeys(FIRST_SCHEMES, _optimal),
    DIMMING: Dimming,
    "none": NoControl,
    "volt-var": LocalCurves,
}
"""`Schedule` is not among them, because it needs all slots before the first."""


def policy_for(settings: Settings) -> Policy:
    """Return a new policy for these settings."""
    validation.one_of("scheme", settings.scheme, POLICIES)
    policy = POLICIES[settings.scheme](settings)
    return Metered(policy) if policy.holds_limits and not settings.knows_true_grid else policy
