# rxmraw and rxmsfrb from the KumarRobotics driver, with publish.rxm.raw and publish.rxm.sfrb.
# It has them for timing receivers only; with an F9P or F9R, use raw.yaml and the bridge.
/**:
  ros__parameters:
    gnss:
      input: ublox
