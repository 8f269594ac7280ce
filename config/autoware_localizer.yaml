# Autoware, with launch_localization:=false: this node stands in for its whole localizer.
# Set map.mgrs_grid to the square of your map.
/**:
  ros__parameters:
    gnss:
      input: raw
    odometry:
      type: velocity_report
      topic: /vehicle/status/velocity_status
      reversing: false   # the report's speed has a sign
    frames:
      tf: map_to_base_link
      wait_for_heading: true
    map:
      projection: mgrs
      mgrs_grid: ""
      altitude: 0.0      # Autoware's map loader sets its origin's to 0, whatever the map says
    output:
      rate: 50.0
      wait_for_heading: true
      autoware: true
