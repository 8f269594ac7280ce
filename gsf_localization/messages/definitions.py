"""Wire layouts of the driver and stack messages that we read.

Bags recorded before ROS 2 Iron hold no message definitions, so the bag reader needs its own.
"""

_HEADER = "std_msgs/Header header"

_GPS_FIX = (
    "latitude longitude altitude track speed climb pitch roll dip time gdop pdop hdop vdop tdop "
    "err err_horz err_vert err_track err_speed err_climb err_time err_pitch err_roll err_dip"
)

_FIELDS = {
    "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms",
    "rtcm_msgs/msg/Message": f"{_HEADER}; uint8[] message",
    "nmea_msgs/msg/Sentence": f"{_HEADER}; string sentence",
    "mavros_msgs/msg/RTCM": f"{_HEADER}; uint8[] data",
    "novatel_oem7_msgs/msg/Oem7RawMsg": f"{_HEADER}; uint8[] message_data",
    "autoware_vehicle_msgs/msg/VelocityReport": (
        f"{_HEADER}; float32 longitudinal_velocity; float32 lateral_velocity; float32 heading_rate"
    ),
    "gps_msgs/msg/GPSStatus": (
        f"{_HEADER}; uint16 satellites_used; int32[] satellite_used_prn; uint16 satellites_visible;"
        + "".join(f"int32[] satellite_visible_{one};" for one in ("prn", "z", "azimuth", "snr"))
        + "int16 status; uint16 motion_source; uint16 orientation_source; uint16 position_source"
    ),
    "gps_msgs/msg/GPSFix": (
        f"{_HEADER}; GPSStatus status;"
        + "".join(f"float64 {one};" for one in _GPS_FIX.split())
        + "float64[9] position_covariance; uint8 position_covariance_type"
    ),
    "ublox_ubx_msgs/msg/RecStat": "bool leap_sec; bool clk_reset",
    "ublox_ubx_msgs/msg/TrkStat": "bool pr_valid; bool cp_valid; bool half_cyc; bool sub_half_cyc",
    "ublox_ubx_msgs/msg/RawxData": (
        "float64 pr_mes; float64 cp_mes; float32 do_mes; uint8 gnss_id; uint8 sv_id; uint8 sig_id;"
        "uint8 freq_id; uint16 locktime; uint8 c_no; uint8 pr_stdev; uint8 cp_stdev;"
        "uint8 do_stdev; TrkStat trk_stat"
    ),
    "ublox_ubx_msgs/msg/UBXRxmRawx": (
        f"{_HEADER}; float64 rcv_tow; uint16 week; int8 leap_s; uint8 num_meas; RecStat rec_stat;"
        "uint8 version; RawxData[] rawx_data"
    ),
    "ublox_ubx_msgs/msg/UBXRxmSfrbx": (
        f"{_HEADER}; uint8 gnss_id; uint8 sv_id; uint8 sig_id; uint8 freq_id; uint8 num_words;"
        "uint8 chn; uint8 version; uint32[] dwrd"
    ),
    "ublox_msgs/msg/RxmRAWXMeas": (
        "float64 pr_mes; float64 cp_mes; float32 do_mes; uint8 gnss_id; uint8 sv_id;"
        "uint8 reserved0; uint8 freq_id; uint16 locktime; int8 cno; uint8 pr_stdev;"
        "uint8 cp_stdev; uint8 do_stdev; uint8 trk_stat; uint8 reserved1"
    ),
    "ublox_msgs/msg/RxmRAWX": (
        "float64 rcv_tow; uint16 week; int8 leap_s; uint8 num_meas; uint8 rec_stat; uint8 version;"
        "uint8[2] reserved1; RxmRAWXMeas[] meas"
    ),
    "ublox_msgs/msg/RxmSFRBX": (
        "uint8 gnss_id; uint8 sv_id; uint8 reserved0; uint8 freq_id; uint8 num_words; uint8 chn;"
        "uint8 version; uint8 reserved1; uint32[] dwrd"
    ),
}

DEFINITIONS = {
    name: "".join(f"{field.strip()}\n" for field in fields.split(";"))
    for name, fields in _FIELDS.items()
}
"""Type name -> the text of its ``.msg`` file."""
