"""Bytes and text to records, a file a format.

Assumes that a stream may be cut anywhere, mixed and damaged. Learns the date, where a format lacks
it. Offers ``stream`` for a receiver's bytes, and readers of RINEX and of Android's text.
"""
