"""A receiver's own positions.

Assumes errors that are smooth, lasting and understated. Learns their size and the fixes' delay.
Offers the update by a fix, and a fixed solution from an RTK fix.
"""
