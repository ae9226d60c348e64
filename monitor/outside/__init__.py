"""Series measured by others, such as the water table, which explain the seasons' share of a change."""

from monitor.outside.series import values_at

__all__ = ["values_at"]
