"""Receiver bytes and RINEX in, corrected ranges out.

``receiver`` joins the rooms: ``formats`` decodes, ``orbits`` places the satellites, and
``corrections`` makes the ranges that the filter takes. The other files are plain values of theirs.
"""
