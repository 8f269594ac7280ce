"""Fault detection and exclusion, and the protection level.

Assumes that any one sensor may fail at any time. Learns how each has done lately. Offers the
beliefs' branching and weighing, the GNSS-only mixand, the faults' names and the protection level.
"""
