"""An IMU of six axes.

Assumes a vehicle that rolls along one axis and turns about another, at 5 samples a second or more.
Learns the units, noise, biases, mounting and delay. Offers ``unit``: a yaw rate, the tilt, and an
odometer where there are no wheels.
"""
