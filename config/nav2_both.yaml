# Nav2: this node sends map -> odom and odom -> base_link, in place of AMCL and robot_localization.
# Switch your base driver's odom -> base_link off, and add a datum to keep the map fixed.
/**:
  ros__parameters:
    gnss:
      input: raw
    odometry:
      reversing: false   # a base that obeys cmd_vel gives its speed a sign
    frames:
      tf: both
      tf_ahead: 1.0      # as AMCL has it, so that a stall aborts no controller
      tf_speed: 1.0
      tf_turn_rate: 0.2
    map:
      planar: true
    output:
      rate: 30.0
      max_protection_level: 1.0   # for gsf/stop; without RTK, about 20
