"""The peer of the `node` benchmark: it takes and sends the same messages, and does nothing else."""

import sys

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, NavSatFix, PointCloud2
from std_msgs.msg import UInt8MultiArray

INPUTS = {
    "wheel/odometry": Odometry,
    "imu/data": Imu,
    "gnss/fix": NavSatFix,
    "gnss/ranges": PointCloud2,
    "gnss/raw": UInt8MultiArray,
    "gnss/base": UInt8MultiArray,
}
OUTPUTS = {"bare/odometry": Odometry, "bare/pose": PoseWithCovarianceStamped, "bare/fix": NavSatFix}


def main(rate_hz, *topics):
    rclpy.init()
    node = rclpy.create_node("bare")
    quality = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
    for topic in topics:
        node.create_subscription(INPUTS[topic], topic, lambda _: None, quality)
    outputs = [(node.create_publisher(kind, topic, 100), kind()) for topic, kind in OUTPUTS.items()]

    def tick():
        for publisher, message in outputs:
            message.header.stamp = node.get_clock().now().to_msg()
            publisher.publish(message)

    node.create_timer(1.0 / float(rate_hz), tick)
    rclpy.spin(node)


if __name__ == "__main__":
    main(*sys.argv[1:])
