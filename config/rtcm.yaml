# The vehicle's own RTCM 3 (MSM and ephemerides) on rtcm. A base station's would locate the base.
/**:
  ros__parameters:
    gnss:
      input: rtcm
