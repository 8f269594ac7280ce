"""The settings as ROS parameters."""

import itertools
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from gsf_localization.configuration import (
    changed,
    declarations_of,
    is_meant_for_us,
    is_ros_parameter,
    load_settings,
    nearest_setting,
    value_of,
    yaml_leaves,
)
from gsf_localization.errors import InputError
from gsf_localization.settings import Settings


def declare_settings(node: Node) -> Settings:
    """Check the node's automatically declared overrides, and declare every setting in their place.

    A name unlike all of ours may be meant for another node under ``/**``, so it only warns.
    """
    given = {}
    for name, parameter in node.get_parameters_by_prefix("").items():
        if is_ros_parameter(name):
            continue
        node.undeclare_parameter(name)
        if is_meant_for_us(name):
            given[name] = parameter.value
        else:
            node.get_logger().warning(
                f'unknown setting "{name}" is ignored; the nearest is "{nearest_setting(name)[0]}"'
            )
    settings = load_settings(None, given, lambda text: node.get_logger().warning(text))
    for name, declaration in declarations_of(settings).items():
        descriptor = ParameterDescriptor(
            description=declaration.meaning,
            additional_constraints=declaration.allowed,
            read_only=not declaration.live,
            dynamic_typing=declaration.live,  # so that 2 may stand for 2.0
        )
        node.declare_parameter(name, value_of(settings, name), descriptor, ignore_override=True)
    return settings


def on_change(
    node: Node, current: Callable[[], Settings], apply: Callable[[Settings], None]
) -> None:
    def change(parameters: list[Parameter]) -> SetParametersResult:
        values = {one.name: one.value for one in parameters if not is_ros_parameter(one.name)}
        try:
            apply(changed(current(), values))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(change)


def _matches(key: str, name: str) -> bool:
    pattern = re.escape(key.strip("/")).replace(r"\*\*/", "(.*/)?").replace(r"\*\*", ".*")
    return bool(re.fullmatch(pattern.replace(r"\*", "[^/]*"), name.strip("/")))


def unread_files(node: Node, arguments: list[str]) -> list[str]:
    """A text for each parameter file that has nothing under this node's name. ROS says nothing."""
    name, texts = f"{node.get_namespace().rstrip('/')}/{node.get_name()}", []
    for option, path in itertools.pairwise(arguments):
        if option == "--params-file":
            with suppress(InputError):
                leaves = [
                    keys for keys, _, _ in yaml_leaves(Path(path)) if "ros__parameters" in keys
                ]
                keys = sorted({"/".join(one[: one.index("ros__parameters")]) for one in leaves})
                if keys and not any(_matches(key, name.lower()) for key in keys):
                    texts.append(
                        f"{path} is ignored: it is for {', '.join(keys[:3])}, and this node is "
                        f"{name}; put the settings under /**"
                    )
    return texts
