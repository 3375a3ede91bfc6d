#!/bin/sh
# Make the virtual environment, and get as much of R as can be had. Run it through `make`.
# Only the Python part must succeed: without R, the cases are replayed from golden outputs.
set -eu
cd "$(dirname "$0")/.."
PYTHON=${PYTHON:-python3} VENV=${VENV:-.venv} INSTALL_R=${INSTALL_R:-yes}
DEBIAN_R="r-base-core r-base-dev libtirpc-dev python3-dev"
for name in mass sandwich boot nnet vgam ordinal brglm2 mice survey matrix mvtnorm lpsolve hmisc \
    lme4 lavaan survival car multcomp remotes; do
    DEBIAN_R="$DEBIAN_R r-cran-$name"
done

say() { echo "setup: $*" >&2; }

debian_install() {
    [ "$INSTALL_R" = yes ] && command -v apt-get >/dev/null || return 1
    if [ "$(id -u)" = 0 ]; then as_root=; elif sudo -n true 2>/dev/null; then as_root=sudo; else
        say "not allowed to install. As root, run: apt-get install $*"
        return 1
    fi
    say "installing with apt-get (INSTALL_R=no turns this off): $*"
    { $as_root apt-get update -qq || true; } &&
        $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >/dev/null
}

set_up_python() {
    cmp -s pyproject.toml "$VENV/installed.toml" && return
    "$PYTHON" -c 'import sys; sys.exit("setup: Python 3.11 or later is needed. Set PYTHON=." if sys.version_info < (3, 11) else 0)'
    say "installing the Python packages into $VENV"
    "$PYTHON" -m venv "$VENV" || { debian_install python3-venv && "$PYTHON" -m venv "$VENV"; }
    "$VENV/bin/python" -m pip install -q --disable-pip-version-check -e '.[dev]'
    cp pyproject.toml "$VENV/installed.toml"
}

set_up_r() {
    missing=
    for package in $DEBIAN_R; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
    done
    # shellcheck disable=SC2086
    [ -z "$missing" ] || debian_install $missing || say "going on without Debian's R packages"
    rpy2=$("$VENV/bin/python" -c 'from crosscheck.references.doctor import suitable_rpy2; print(suitable_rpy2() or "")')
    if [ -n "$rpy2" ]; then
        "$VENV/bin/python" -m pip install -q --disable-pip-version-check "$rpy2" || say "$rpy2 did not install"
        [ "$INSTALL_R" != yes ] || Rscript scripts/install_references.R || say "R's packages did not install"
    fi
    "$VENV/bin/crosscheck" doctor >"$VENV/doctor.txt"
}

set_up_python
# R is tried again when R, its packages or the switch have changed, or the stamp is removed.
state() { echo "$INSTALL_R $(Rscript -e 'cat(R.version.string, list.files(.libPaths()))' 2>/dev/null | cksum)"; }
if [ "$(cat "$VENV/r-stamp" 2>/dev/null)" != "$(state)" ]; then
    set_up_r
    state >"$VENV/r-stamp"
fi
if ! grep -q '^Every shipped case can run live' "$VENV/doctor.txt"; then
    sed -n '/^$/,$p' "$VENV/doctor.txt" >&2
    say "falling back to stored outputs for those cases. To try again, remove $VENV/r-stamp."
fi
