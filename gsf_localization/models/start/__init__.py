"""The first mixture: from GNSS, from a hint, or from the saved state.

Assumes that any of those may be wrong, so each is only a hypothesis. Learns nothing. Offers
``starter``, which begins a track, and ``saved_state``, which is what outlasts a power cycle.
"""
