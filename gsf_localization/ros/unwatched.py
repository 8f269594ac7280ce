"""A callback group that keeps its members out of the executor's wait set."""

from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup


class Unwatched(ReentrantCallbackGroup):  # type: ignore[misc]
    """Each wake of rclpy's executor costs about a millisecond, and more for each member."""

    def can_execute(self, entity: Any) -> bool:
        return False
