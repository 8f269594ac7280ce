"""The node and the other programs that need rclpy."""
