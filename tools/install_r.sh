#!/bin/sh
# Install R and reticulate where they are missing, and any further R packages that are named.
# Usage: sh tools/install_r.sh [PACKAGE ...]
set -eu

absent() {
    if command -v Rscript >/dev/null; then
        Rscript -e 'cat(Filter(function(p) !nzchar(system.file(package = p)), commandArgs(TRUE)))' "$@"
    else
        echo "$@"
    fi
}

from_debian() {
    sudo=
    [ "$(id -u)" = 0 ] || sudo=sudo
    echo "Installing R's packages with apt-get: $*"
    $sudo apt-get update -qq
    # shellcheck disable=SC2046
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
        r-base-core $(printf 'r-cran-%s\n' "$@" | tr '[:upper:]' '[:lower:]') >/dev/null
}

from_cran() {
    Rscript -e 'if ("@CRAN@" %in% getOption("repos")) chooseCRANmirror(ind = 1, local.only = TRUE)' \
        -e 'lib <- .libPaths()[1]' \
        -e 'if (file.access(lib, 2)) lib <- path.expand(sub(":.*", "", Sys.getenv("R_LIBS_USER")))' \
        -e 'dir.create(lib, showWarnings = FALSE, recursive = TRUE)' \
        -e 'install.packages(commandArgs(TRUE), lib)' "$@"
}

# shellcheck disable=SC2046
set -- $(absent reticulate "$@")
[ $# -gt 0 ] || exit 0

# Debian's packages serve only Debian's own R.
r=$(command -v Rscript || true)
if command -v apt-get >/dev/null && { [ -z "$r" ] || [ "$(R RHOME)" = /usr/lib/R ]; } &&
    { [ "$(id -u)" = 0 ] || sudo -v; }; then
    from_debian "$@"
else
    if [ -z "$r" ] && command -v brew >/dev/null; then
        brew install r
    elif [ -z "$r" ]; then
        echo "R is not installed, and neither apt-get nor brew can install it. Install R first." >&2
        exit 1
    fi
    from_cran "$@"
fi

left=$(absent "$@")
if [ -n "$left" ]; then
    echo "These R packages could not be installed: $left" >&2
    exit 1
fi
