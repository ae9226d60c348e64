"""Where the channels lie along the line, and which recorded channel is which."""

from drivers.common.geometry.channels import ChannelMap, assign_channels, select_component
from drivers.common.geometry.ids import natural_key
from drivers.common.geometry.line import Line
from drivers.common.geometry.settings import ArraySettings

__all__ = ["ArraySettings", "ChannelMap", "Line", "assign_channels", "natural_key", "select_component"]
