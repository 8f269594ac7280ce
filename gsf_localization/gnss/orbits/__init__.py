"""Ephemerides: their messages, their store, and the satellites' places and clocks.

Assumes broadcast orbits, each valid for a few hours. Learns whatever ephemerides it is given.
Offers ``store`` to choose and save them, and ``propagation`` to evaluate them.
"""
