"""Receiver bytes and RINEX in, corrected ranges out."""
