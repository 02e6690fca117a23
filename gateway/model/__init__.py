"""What a battery reports, in the same terms for every family."""

from gateway.model.alarms import Alarm
from gateway.model.catalogue.entry import Access
from gateway.model.info import Chemistry, DeviceInfo
from gateway.model.reading import Reading
from gateway.model.setting import Setting
from gateway.model.values import Value

__all__ = ["Access", "Alarm", "Chemistry", "DeviceInfo", "Reading", "Setting", "Value"]
