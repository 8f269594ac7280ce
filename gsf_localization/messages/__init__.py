"""ROS messages to measurements and estimates to messages, by field name and without rclpy."""
