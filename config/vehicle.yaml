# The settings that most vehicles change. docs/parameters.md lists all of them.
/**:
  ros__parameters:
    model: urban
    gnss:
      input: ranges      # or raw, ublox_dgnss, ublox, novatel, rtcm, nmea
    odometry:
      type: odometry     # or twist, twist_with_covariance, joint_state, velocity_report, pulses, none
    antenna:             # its place in base_link, in metres; all 0 takes it from TF
      x: 0.0
      y: 0.0
      z: 0.0
    frames:
      tf: map_to_odom    # or both, map_to_base_link, odom_to_base_link, none
    output:
      rate: 20.0
