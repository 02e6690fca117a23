"""A pack's settings, and the difference that a write would make, as JSON for the page."""

from typing import Any

from gateway.control.control import Control
from gateway.control.plan import Plan, Values
from gateway.model import Access, Setting
from gateway.model.catalogue import GROUPS
from gateway.model.catalogue.entry import ChemistryRange
from gateway.model.values import Action, Choice, Clock, Number, Switch
from gateway.runtime.commands import policy
from gateway.runtime.commands.limits import PackLimits
from gateway.store.backups import Backup
from gateway.web.page_control import PageControls

_KINDS = {Number: "number", Switch: "switch", Choice: "choice", Action: "action", Clock: "clock"}


def pack_report(controls: PageControls, control: Control) -> dict[str, Any]:
    """What is known without asking the BMS."""
    battery, known = control.battery, control.battery.settings or {}
    limits = policy.limits_for(control.device, battery, known)
    return {
        "info": battery.info and battery.info.as_payload(),
        "link_kind": control.device.endpoint.kind,
        "has_settings": bool(control.settings),
        "has_log": control.device.family.offers_history,
        "pack_warning": control.pack_warning,
        "release_left": controls.inventory.site.sessions[control.device.id].bus.demand.release_left,
        "switches": [
            _setting_report(controls, control, setting, limits)
            for setting in control.settings.values()
            if setting.access is Access.SWITCHES and setting.name in known
        ],
    }


def settings_report(controls: PageControls, control: Control, current: Values) -> dict[str, Any]:
    """The settings that the BMS has reported, and its actions, in the catalogue's order."""
    limits = policy.limits_for(control.device, control.battery, current)
    groups = []
    for title, entries in GROUPS.items():
        settings = (control.settings.get(entry.name) for entry in entries)
        shown = [
            _setting_report(controls, control, setting, limits)
            for setting in settings
            if setting and (setting.name in current or isinstance(setting.kind, Action | Clock))
        ]
        if shown:
            groups.append({"title": title, "settings": shown})
    return {"groups": groups, "warning": control.warning}


def _setting_report(
    controls: PageControls, control: Control, setting: Setting, limits: PackLimits
) -> dict[str, Any]:
    entry, kind = setting.entry, setting.kind
    return {
        "name": setting.name,
        "label": entry.label,
        "help": f"{entry.help} {setting.note}".strip(),
        "unit": entry.unit,
        "kind": next((name for each, name in _KINDS.items() if isinstance(kind, each)), "text"),
        "choices": list(kind.names.values()) if isinstance(kind, Choice) else None,
        "takes": _takes(setting, limits),
        "value": limits.current.get(setting.name),
        "is_writable": setting.writable,
        "is_maintenance": setting.access is Access.MAINTENANCE,
        "locked": controls.why_locked(control, setting),
    }


def _takes(setting: Setting, limits: PackLimits) -> str | None:
    """What may be typed, where the field does not show that by itself."""
    if not setting.writable or isinstance(setting.kind, Switch | Choice | Action | Clock):
        return None
    if safe := limits.safe_range(setting):
        is_by_chemistry = isinstance(setting.entry.within, ChemistryRange)
        cells = f" for {str(limits.chemistry).upper()}" if is_by_chemistry else ""
        span = f"{safe.low:.10g} to {safe.high:.10g} {setting.entry.unit}".strip()
        return f"Safe range{cells}: {span}"
    if isinstance(setting.kind, Number):
        missing = "number of cells is known" if limits.chemistry else "cell chemistry is set"
        return f"No safe range until the {missing}"
    return f"Takes {setting.kind.accepts}"


def plan_report(control: Control, plan: Plan) -> dict[str, Any]:
    def difference(name: str) -> dict[str, Any]:
        setting = control.settings[name]
        return {
            "name": name,
            "label": setting.entry.label,
            "unit": setting.entry.unit,
            "is_action": isinstance(setting.kind, Action),
            "now": plan.current.get(name),
            "new": plan.changes.get(name),
        }

    return {
        "changes": [difference(name) for name in plan.changes],
        "not_included": [difference(name) for name in plan.not_included],
        "unwritable": [control.settings[name].entry.label for name in plan.unwritable],
        "unreported": plan.unreported,
        "backup": plan.backup and plan.backup.id,
        "warning": control.warning,
    }


def backup_report(backup: Backup) -> dict[str, Any]:
    return {"id": backup.id, "time": backup.time, "pack": backup.identity and str(backup.identity)}
