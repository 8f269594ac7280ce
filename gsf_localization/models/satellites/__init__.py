"""Pseudoranges, Doppler, further bands and the receiver's clock.

Assumes that a reflection only lengthens a range, and that errors last. Learns the receiver's noise,
its clock, each signal's record and the slow errors. Offers the updates, and ``places`` to search.
"""
