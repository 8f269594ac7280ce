"""The commands of ``gsf-localization``."""
