# Autoware: gsf/pose goes to ekf_localizer, which sends map -> base_link.
# Set map.mgrs_grid to the square of your map.
/**:
  ros__parameters:
    gnss:
      input: raw
    odometry:
      type: velocity_report
    frames:
      tf: none
    map:
      projection: mgrs
      mgrs_grid: ""
      altitude: 0.0      # Autoware's map loader sets its origin's to 0, whatever the map says
    output:
      rate: 10.0
      wait_for_heading: true   # or pose_initializer takes an arbitrary heading for known
