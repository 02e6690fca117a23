"""A D-Bus object with one BlueZ interface."""

from dbus_fast import DBusError, Variant

DBUS = "org.freedesktop.DBus"
_PROPERTIES, _MANAGER = f"{DBUS}.Properties", f"{DBUS}.ObjectManager"
_BY_TYPE = {str: "s", bool: "b", bytes: "ay", list: "as", dict: "a{qv}"}
_BY_NAME = {"Adapter": "o", "Device": "o", "Service": "o", "RSSI": "n", "MTU": "q"}


def error(name, text):
    return DBusError(f"org.bluez.Error.{name}", text)


def _variants(props):
    return {k: Variant(_BY_NAME.get(k) or _BY_TYPE[type(v)], v) for k, v in props.items()}


class Node:
    """Capitalised coroutines are its D-Bus methods."""

    def __init__(self, daemon, path, interface, **props):
        self.daemon, self.path, self.props = daemon, path, props
        self.interface = f"org.bluez.{interface}"
        self.sessions = set()  # the clients that are scanning or subscribed

    @property
    def interfaces(self):
        return {self.interface: _variants(self.props)}

    def show(self):
        if self.path not in self.daemon.nodes:
            self.daemon.nodes[self.path] = self
            body = self.path, self.interfaces
            self.daemon.emit("/", _MANAGER, "InterfacesAdded", "oa{sa{sv}}", *body)

    def remove(self):
        """Take it away with all that is under it, the deepest first."""
        for path in sorted(self.daemon.nodes, reverse=True):
            if f"{path}/".startswith(f"{self.path}/"):
                node = self.daemon.nodes.pop(path)
                self.daemon.emit("/", _MANAGER, "InterfacesRemoved", "oas", path, [node.interface])

    def update(self, **props):
        """Signal what differs. `None` invalidates a property."""
        props = {k: v for k, v in props.items() if k == "Value" or self.props.get(k) != v}
        self.props = {k: v for k, v in (self.props | props).items() if v is not None}
        if props and self.path in self.daemon.nodes:
            changed = _variants({k: v for k, v in props.items() if v is not None})
            body = self.interface, changed, [k for k in props if k not in changed]
            self.daemon.emit(self.path, _PROPERTIES, "PropertiesChanged", "sa{sv}as", *body)

    def leave(self, client):
        self.sessions.discard(client)
