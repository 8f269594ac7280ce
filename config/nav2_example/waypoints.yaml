# Three lanes of 8 m beside the simulated robot's start. A yaw is from the east, and may be left out.
waypoints:
  - {latitude: 43.60453, longitude: 1.44400, yaw: 0.0}
  - {latitude: 43.60453, longitude: 1.44410}
  - {latitude: 43.60455, longitude: 1.44410, yaw: 3.14}
  - {latitude: 43.60455, longitude: 1.44400}
  - {latitude: 43.60457, longitude: 1.44400, yaw: 0.0}
  - {latitude: 43.60457, longitude: 1.44410}
