"""A receiver's own positions.

Assumes that a fix is as good as it states, or has a lasting offset, or is an outlier, or is frozen;
and that its stamp may be late. Learns which, and the fixes' white noise. Offers the ``aid``, the
``time_offset`` against the odometry, and beside ranges a ``rival`` of the track at the fix.
"""
