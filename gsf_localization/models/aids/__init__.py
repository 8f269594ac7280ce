"""The interface of every aiding sensor, and the sensors whose model fits in one file.

Assumes that any measurement may be an outlier, and that any sensor may fail for a while. Learns
each sensor's own states. Offers the base class in ``aid``, and the one ``update`` by any of them.
"""
