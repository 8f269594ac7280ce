"""Raw measurements to corrected ranges: atmosphere, base station, SBAS, and NTRIP to bring them.

Assumes that a base stands still, but not that it is where it says. Learns the rover's rough place
and each base's corrections. Offers ``corrector`` for a rover, and ``base_stream`` for a base.
"""
