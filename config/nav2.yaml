# Nav2: this node sends map -> odom in place of AMCL. Add a datum to keep the map fixed.
/**:
  ros__parameters:
    gnss:
      input: raw
    frames:
      tf: map_to_odom
      tf_ahead: 0.2
    output:
      rate: 30.0
