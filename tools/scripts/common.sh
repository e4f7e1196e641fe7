# shellcheck shell=bash
# What the scripts in tools/ and .ci/ share: the packages that they need, and the build.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

build_packages=(g++ cmake ninja-build pkg-config lowdown libboost-dev libcli11-dev libcurl4-openssl-dev libfmt-dev
  libisal-dev libiscsi-dev libspdlog-dev libssl-dev liburing-dev libyaml-cpp-dev libzstd-dev nlohmann-json3-dev
  prometheus-cpp-dev zlib1g-dev comerr-dev libabsl-dev libblkid-dev libext2fs-dev libseccomp-dev ntfs-3g-dev)
initiator_packages=(libiscsi-bin qemu-utils qemu-block-extra)
test_packages=(libgtest-dev libnss-wrapper tgt etcd-server etcd-client openssl prometheus tmux zsh fish
  e2fsprogs fdisk lvm2 ntfs-3g xfsprogs "${initiator_packages[@]}")

say() { echo "${0##*/}: $*" >&2; }
die() {
  say "$@"
  exit 1
}

as_root() {
  if ((EUID == 0)); then
    "$@"
  else
    command -v sudo >/dev/null || die "this needs root, and there is no sudo: $*"
    sudo "$@"
  fi
}

# Installs those of the packages given that are missing. Elsewhere than on Debian and its kin, CMake says
# what it lacks.
install_missing() {
  command -v dpkg-query >/dev/null || return 0
  local package service missing=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | sort -u) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0

  say "installing ${missing[*]}"
  as_root apt-get update -qq >&2 || say "could not update the package lists; trying with the old ones"
  # Tests need only lvm2's commands. Its services must not even start: to stop the first detaches disks.
  local held=() status=0
  if [[ " ${missing[*]} " == *" lvm2 "* && -d /run/systemd/system ]]; then
    held=(blk-availability.service lvm2-monitor.service lvm2-lvmpolld.socket dm-event.service dm-event.socket)
    as_root systemctl mask --runtime --quiet "${held[@]}"
  fi
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" >&2 ||
    status=$?
  if ((${#held[@]})); then
    as_root systemctl unmask --runtime --quiet "${held[@]}"
    as_root systemctl disable --quiet "${held[@]}" || true
  fi
  ((status == 0)) || return "$status"
  # Each of these comes with a service that takes a port. Tests and benchmarks start their own.
  for package in "${missing[@]}"; do
    [[ $package =~ ^(tgt|istgt|prometheus|etcd-server)$ ]] || continue
    service=${package%-server}
    say "stopping and disabling the $service service that came with the package"
    if [[ -d /run/systemd/system ]]; then
      as_root systemctl disable --now "$service" >&2
    elif [[ -x /etc/init.d/$service ]]; then
      as_root invoke-rc.d "$service" stop >&2 || true
      as_root update-rc.d "$service" disable >&2 || true
    fi
  done
}

# build FOLDER [CMAKE_OPTION ...] -- [TARGET ...]
build() {
  local folder=$1 options=()
  shift
  while [[ $1 != -- ]]; do
    options+=("$1")
    shift
  done
  shift
  [[ -f $folder/CMakeCache.txt ]] || options+=(-G Ninja)
  [[ -z ${SPLAYGATE_WERROR:-} ]] || options+=("-DSPLAYGATE_WERROR=$SPLAYGATE_WERROR")
  cmake -S "$root" -B "$folder" --log-level=WARNING "${options[@]}" >&2
  cmake --build "$folder" --parallel "$(nproc)" ${1:+--target "$@"} >&2
}

build_programs() {
  install_missing "${build_packages[@]}"
  # Tests are left out until tools/test has installed what they need.
  local options=()
  [[ -f $root/build/CMakeCache.txt ]] || options=(-DSPLAYGATE_TESTS=OFF)
  build "$root/build" "${options[@]}" -- programs
}

# build_with_tests TARGET ...
build_with_tests() {
  install_missing "${build_packages[@]}" "${test_packages[@]}"
  build "$root/build" -DSPLAYGATE_TESTS=ON -- "$@"
}

# run_tests FOLDER [CTEST_OPTION ...]
run_tests() {
  # Most tests wait on a process or a timer, so more of them run than there are cores.
  ctest --test-dir "$1" --parallel $(($(nproc) + 1)) --output-on-failure --no-tests=error "${@:2}"
}
