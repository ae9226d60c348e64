"""Series measured by others, such as the water table, which explain the seasons' share of a change."""

from monitor.alerts.outside.files import load_files
from monitor.alerts.outside.live import follow
from monitor.alerts.outside.series import values_at

__all__ = ["follow", "load_files", "values_at"]
