#!/usr/bin/env bash
# Installs the package into Debian's arm64 Python, under qemu, with and without a compiler, and
# compares its tracks with this machine's. Its dependencies must all come as wheels.
# It needs Debian 12, qemu-user-static, gcc-aarch64-linux-gnu and the real recordings.
set -euo pipefail
cd "$(dirname "$0")/.."
native=$1 root=$PWD/.venv-aarch64 shared=${GSF_SHARED:-../shared}
for tool in qemu-aarch64-static aarch64-linux-gnu-gcc; do
  command -v $tool >/dev/null || { echo "$tool is not installed" >&2; exit 1; }
done

if [ ! -d "$root/usr/include/python3.11" ]; then
  mkdir -p "$root"/apt/{lists,archives}/partial
  touch "$root/apt/status" "$root/COLCON_IGNORE"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
    -o "Dir::State=$root/apt" -o "Dir::State::status=$root/apt/status" -o "Dir::Cache=$root/apt")
  "${apt[@]}" update
  "${apt[@]}" install -y --download-only --no-install-recommends python3.11 python3-pip \
    libpython3.11-dev libstdc++6
  for package in "$root"/apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
fi
# The core of a Raspberry Pi 4. The default has SVE, which takes qemu many times as long.
arm=(env PYTHONPATH="$root/site" qemu-aarch64-static -cpu cortex-a72 -L "$root"
  "$root/usr/bin/python3.11")

rm -rf "$root/site"
for compiler in false aarch64-linux-gnu-gcc; do
  rm -rf "$root"/{site/gsf_localization*,wheel,source}
  mkdir "$root/source"
  git ls-files | tar c -T - | tar x -C "$root/source"
  (cd "$root/source" && GSF_STRICT_BUILD='' CC=$compiler \
    CFLAGS="-I$root/usr/include/python3.11 -idirafter $root/usr/include" \
    "${arm[@]}" setup.py --quiet bdist_wheel --dist-dir "$root/wheel" 2>/dev/null)
  "${arm[@]}" -m pip install --quiet --no-compile --only-binary :all: --target "$root/site" \
    $([ -d "$root/site" ] && echo --no-deps) "$root"/wheel/*.whl
  "${arm[@]}" -P -c '
import sys
from gsf_localization.filter.kernels import IN_USE, by_numpy, kernels
print(IN_USE)
sys.exit((kernels is by_numpy) != (sys.argv[1] == "false"))' $compiler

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
done
