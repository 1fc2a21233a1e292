"""Every setting, declared once with its documentation."""

from cdnas.settings.event import EventSettings
from cdnas.settings.keys import SettingsError, as_keys, changed
from cdnas.settings.loading import given_settings, load_settings
from cdnas.settings.root import Settings

__all__ = ["EventSettings", "Settings", "SettingsError", "as_keys", "changed", "given_settings", "load_settings"]
