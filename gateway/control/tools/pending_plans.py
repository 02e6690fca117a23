"""Keeps plans at the gateway while the user is asked about them."""

import secrets

from gateway.control.plan import Plan
from gateway.errors import Reason, Refused
from gateway.model.battery import Battery

MAX_PLANS = 32


class PendingPlans:
    """The latest plans, each under a random id.

    A client names a plan and never sends one, so it cannot pass values off as a backup's. A plan is
    written at most once, so a request that arrives twice writes nothing the second time.
    """

    def __init__(self) -> None:
        self._plans: dict[str, tuple[Battery, Plan]] = {}

    def add(self, battery: Battery, plan: Plan) -> str:
        if len(self._plans) >= MAX_PLANS:
            del self._plans[next(iter(self._plans))]
        self._plans[plan_id := secrets.token_hex(8)] = battery, plan
        return plan_id

    def get(self, battery: Battery, plan_id: str) -> Plan:
        owner, plan = self._plans.get(plan_id, (None, None))
        if owner is not battery or plan is None:
            raise Refused(
                "the gateway no longer has these changes, as after a restart, and has not written "
                "them now; run the command again.",
                Reason.UNAVAILABLE,
            )
        return plan

    def take(self, battery: Battery, plan_id: str) -> Plan:
        plan = self.get(battery, plan_id)
        del self._plans[plan_id]
        return plan
