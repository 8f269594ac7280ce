# Receiver bytes (UBX, RTCM 3, SBF or NovAtel) on gnss/raw, as `gsf-localization bridge` sends them.
/**:
  ros__parameters:
    gnss:
      input: raw
