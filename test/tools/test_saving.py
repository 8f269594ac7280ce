"""A user's parameter file: shared with other nodes, and never lost."""

import pytest
import yaml

from gsf_localization import InputError, load_settings

SHARED_FILE = """# measured with a tape
{}:
  ros__parameters:
    antenna: {{x: 0.0, z: 1.2}}
lifecycle_manager:
  ros__parameters:
    autostart: false
    node_names: [gsf_node]
ekf_node:
  ros__parameters:
    frequency: 30.0
"""


@pytest.mark.parametrize("name", ["/**", "gsf_node", "renamed"])
def test_other_nodes_sections_are_passed_over(tmp_path, name):
    (tmp_path / "my.yaml").write_text(SHARED_FILE.format(name))
    settings = load_settings(tmp_path / "my.yaml")
    assert (settings.antenna.z, settings.autostart) == (1.2, True)
    (tmp_path / "my.yaml").write_text(SHARED_FILE.format(name).replace("antenna", "antena"))
    if name != "renamed":
        with pytest.raises(InputError, match="unknown setting"):
            load_settings(tmp_path / "my.yaml")


def test_check_adds_to_the_file_that_is_there(cli, short_drive, tmp_path):
    path, text = tmp_path / "my.yaml", SHARED_FILE.format("/**")
    path.write_text(text)
    said = cli("check", short_drive / "bag", "--set", "antenna.y=0.1", "--out", path)[1]
    assert (
        load_settings(path).antenna
        == load_settings(None, {"antenna.y": 0.1, "antenna.z": 1.2}).antenna
    )
    assert yaml.safe_load(path.read_text())["ekf_node"] == yaml.safe_load(text)["ekf_node"]
    assert (tmp_path / "my.yaml.1.bak").read_text() == text
    assert "my.yaml.1.bak" in said
