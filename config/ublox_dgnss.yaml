# ubx_rxm_rawx and ubx_rxm_sfrbx from ublox_dgnss 0.7.3 or later.
# Set its CFG_MSGOUT_UBX_RXM_RAWX_USB and CFG_MSGOUT_UBX_RXM_SFRBX_USB to 1.
/**:
  ros__parameters:
    gnss:
      input: ublox_dgnss
