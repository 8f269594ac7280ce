#!/usr/bin/env bash
# Installs the package from wheels alone into Debian's arm64 Python, under qemu, and compares its
# tracks with this machine's. It needs Debian 12, qemu-user-static and the real recordings.
set -euo pipefail
cd "$(dirname "$0")/.."
native=$1 root=$PWD/.venv-aarch64 shared=${GSF_SHARED:-../shared}
command -v qemu-aarch64-static >/dev/null || { echo "install qemu-user-static" >&2; exit 1; }

if [ ! -x "$root/usr/bin/python3.11" ]; then
  mkdir -p "$root"/apt/{lists,archives}/partial
  touch "$root/apt/status" "$root/COLCON_IGNORE"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
    -o "Dir::State=$root/apt" -o "Dir::State::status=$root/apt/status" -o "Dir::Cache=$root/apt")
  "${apt[@]}" update
  "${apt[@]}" install -y --download-only --no-install-recommends python3.11 python3-pip libstdc++6
  for package in "$root"/apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
fi
# The core of a Raspberry Pi 4. The default has SVE, which takes qemu many times as long.
arm=(env PYTHONPATH="$root/site" qemu-aarch64-static -cpu cortex-a72 -L "$root"
  "$root/usr/bin/python3.11")

rm -rf "$root/site" "$root/wheel"
"$native" -m pip wheel --quiet --no-deps --wheel-dir "$root/wheel" .
"${arm[@]}" -m pip install --quiet --no-compile --only-binary :all: --target "$root/site" \
  "$root"/wheel/*.whl

for log in "$shared"/receivers/{ubx-f9p-hiroshima/*.ubx,rtcm3-msm7-hiroshima/*.rtcm}; do
  "${arm[@]}" -P -m gsf_localization replay "$log" --no-report --out "$root/arm"
  "$native" -m gsf_localization replay "$log" --no-report --out "$root/native" \
    --truth "$root/arm/trajectory.csv" >/dev/null
  "$native" -c '
import json, sys
figures = json.load(open(sys.argv[1]))
print("largest difference: %.4f m" % figures["maximum"])
sys.exit(figures["maximum"] > 0.01 or figures["availability"] < 100.0)' "$root/native/score.json"
done
