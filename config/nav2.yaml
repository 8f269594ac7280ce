# Nav2: this node sends map -> odom in place of AMCL. Add a datum to keep the map fixed.
/**:
  ros__parameters:
    gnss:
      input: raw
    odometry:
      reversing: false   # a base that obeys cmd_vel gives its speed a sign
    frames:
      tf: map_to_odom
      tf_ahead: 1.0      # as AMCL has it, so that a stall aborts no controller
      tf_speed: 1.0
      tf_turn_rate: 0.2
    map:
      planar: true
    output:
      rate: 30.0
