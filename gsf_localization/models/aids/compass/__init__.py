"""A compass: its ``aid``, its ``deviation`` on this vehicle, and the Earth's ``field``."""
