"""Carrier phase, its slips and its whole cycles.

Assumes that a receiver may slip without saying so. Learns each ambiguity, and how often each signal
slips. Offers the update by phases, integer candidates, and the fixed solution that they make.
"""
