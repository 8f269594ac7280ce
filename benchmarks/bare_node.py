"""The peer of the `node` benchmark: it takes and sends the same messages, and does nothing else."""

import sys

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import NavSatFix
from tf2_msgs.msg import TFMessage

from gsf_localization.ros.publishing import message_class

OUTPUTS = {
    "odometry": Odometry(),
    "pose": PoseWithCovarianceStamped(),
    "fix": NavSatFix(),
    "odometry_local": Odometry(),
    "tf": TFMessage(transforms=[TransformStamped(), TransformStamped()]),
}


def main(rate_hz, outputs, *inputs):
    """`outputs` is split by commas, and each input is TOPIC=TYPE."""
    rclpy.init()
    node = rclpy.create_node("bare")
    quality = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
    for topic, kind in (one.split("=") for one in inputs):
        node.create_subscription(message_class(kind), topic, lambda _: None, quality)
    publishers = {
        name: node.create_publisher(type(OUTPUTS[name]), f"bare/{name}", 100)
        for name in outputs.split(",")
    }

    def tick():
        now = node.get_clock().now().to_msg()
        for name, publisher in publishers.items():
            for part in getattr(OUTPUTS[name], "transforms", [OUTPUTS[name]]):
                part.header.stamp = now
            publisher.publish(OUTPUTS[name])

    node.create_timer(1.0 / float(rate_hz), tick)
    rclpy.spin(node)


if __name__ == "__main__":
    main(*sys.argv[1:])
