# shellcheck shell=bash
# Shared by quickstart and the test scripts, which source it from the project's root.

BUILD_PACKAGES=(
    gcc libc6-dev meson ninja-build pkg-config
    libevent-dev libssl-dev libsqlite3-dev libconfig-dev libcsv-dev libjansson-dev
    libcrypt-dev libaprutil1-dev libarchive-dev libexpat1-dev libldap-dev
    libwslay-dev libhiredis-dev libsystemd-dev
)
# shellcheck disable=SC2034
LINT_PACKAGES=(libcmocka-dev git clang-format clang-tidy shellcheck pyflakes3)
# The exit status of scripts/debian-root on a machine that cannot make a root.
# shellcheck disable=SC2034
CANNOT_MAKE_ROOT=77

die() {
    echo "$0: $*" >&2
    exit 1
}

wrong_call() {
    echo "$0: $*; see --help" >&2
    exit 2
}

# install_packages [PACKAGE...]: those that are missing, of the build's and of the ones named.
install_packages() {
    local package missing=() as_root=()

    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian, so these are up to you: ${BUILD_PACKAGES[*]} $*" >&2
        return
    fi
    for package in "${BUILD_PACKAGES[@]}" "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status} ' "$package" 2>/dev/null) =~ (^| )installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]} > 0)) || return 0

    echo "Installing missing packages: ${missing[*]}" >&2
    if [[ $(id -u) != 0 ]]; then
        command -v sudo >/dev/null || die "there is no sudo; install them as root, then try again"
        as_root=(sudo)
    fi
    # One broken source fails the update, though the packages may well be in another.
    "${as_root[@]}" apt-get update -qq >&2 || true
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2 ||
        die "could not install ${missing[*]}"
}

# quietly COMMAND...: shows the output only if the command fails.
quietly() {
    local output

    output=$("$@" 2>&1) && return
    echo "$output" >&2
    return 1
}

# configure DIRECTORY [MESON_OPTION...]: a directory that exists keeps its options.
configure() {
    [[ -f $1/build.ninja ]] || quietly meson setup "$@"
}

build_release() {
    echo "Building in build/" >&2
    { configure build --buildtype=release -Db_lto=true && quietly ninja -C build; } || die "the build failed"
}

TEST_BUILD=${SIPAUTH_BUILD:-build-test}

# The tests start thousands of processes, and as a PIE each would relocate the sanitizers' tables.
configure_test_build() {
    configure "$TEST_BUILD" -Db_sanitize=address,undefined -Doptimization=g -Dwerror=true \
        -Dtests=true -Db_pie=false
}
