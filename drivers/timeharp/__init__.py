"""The PicoQuant TimeHarp 260, PICO and NANO, through the vendor's library."""

from drivers.timeharp.devices import (
    Card,
    Devices,
    list_devices,
    switch_off_free_cards,
    switch_off_trigger,
)
from drivers.timeharp.settings import InputSettings, SyncSettings, TimeHarpSettings
from drivers.timeharp.source import TimeHarpSource

__all__ = [
    "Card",
    "Devices",
    "InputSettings",
    "SyncSettings",
    "TimeHarpSettings",
    "TimeHarpSource",
    "list_devices",
    "switch_off_free_cards",
    "switch_off_trigger",
]
