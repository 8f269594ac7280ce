# What `gsf-localization play` and `simulate --live` publish, whatever the vehicle has.
/**:
  ros__parameters:
    state_file: ""
    gnss:
      input: ranges
    imu:
      time_offset: 0.0
    antenna:
      heading_time_offset: 0.0
    fixes:
      time_offset: 0.0
    odometry:
      type: odometry
      use_imu: false
      time_offset: 0.0
      speed_factor: 1.0
      yaw_rate_factor: 1.0
