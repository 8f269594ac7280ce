"""A receiver's own positions.

Assumes that a fix is as good as it says, or off by a lasting error that it does not admit, or
wild, or frozen; and that its stamp may be late. Learns which, as beliefs, and the fixes' white
noise. Offers the ``update`` by a fix, a ``rival`` place beside ranges, and the fixes' ``lateness``.
"""
