# Sourced by the checks that rebuild std. They use Debian's compiler, which comes with its source.

# need PACKAGE...: installs those that are missing.
need() {
    local package missing=() root=()
    if ! command -v apt-get >/dev/null; then
        echo "$0 needs Debian 12, for its packages: $*" >&2
        exit 1
    fi
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || root=(sudo)
    "${root[@]}" apt-get update --quiet
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install --quiet --yes --no-install-recommends "${missing[@]}"
}

# debian_cargo ARGUMENT...: another compiler would rebuild everything, so it has its own folder.
debian_cargo() {
    need rustc-web cargo-web rust-web-src
    RUSTC=/usr/bin/rustc RUSTDOC=/usr/bin/rustdoc RUSTC_BOOTSTRAP=1 \
        CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-target}/debian /usr/bin/cargo "$@"
}
