#!/usr/bin/env bash
# Builds deploy/Dockerfile without a Docker engine or an image registry, and runs the demo in the result.
#
#   sudo tools/build_image.sh [FOLDER]
#
# It needs a Debian host with buildah and debootstrap. FOLDER keeps the base and the images, so that a second run
# starts from them; without it, a temporary folder is used and removed. Taken from the environment:
#   DEBIAN_MIRROR             default: debootstrap's own
#   PIP_INDEX_URL, PIP_CERT   default: pip's own
set -euo pipefail

fail() { echo "build_image: $*" >&2; exit 1; }
[ "$(id -u)" = 0 ] || fail "run this as root, which debootstrap and a chroot need."
for program in buildah debootstrap; do
    command -v "$program" >/dev/null || fail "$program is missing: apt-get install buildah debootstrap"
done

if (($#)); then
    mkdir -p "$1"
    folder=$(realpath "$1")
else
    folder=$(mktemp -d)
    trap 'rm -rf --one-file-system "$folder"' EXIT
fi
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot
buildah() { command buildah --storage-driver vfs --root "$folder/storage" --runroot "$folder/run" "$@"; }

if ! buildah inspect --type image localhost/coopnav-base >/dev/null 2>&1; then
    echo "== The base: Debian 12 with Python"
    if [ ! -x "$folder/rootfs/usr/bin/python3" ] || [ -e "$folder/rootfs/debootstrap" ]; then
        debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates \
            bookworm "$folder/rootfs" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} >"$folder/debootstrap.log"
    fi
    rm -rf "$folder"/rootfs/var/cache/apt/archives/*.deb "$folder"/rootfs/var/lib/apt/lists/*
    base=$(buildah from scratch)
    buildah add --quiet "$base" "$folder/rootfs" /
    buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
    buildah commit --quiet --rm "$base" localhost/coopnav-base
fi

echo "== The image"
options=(--build-arg BASE_IMAGE=localhost/coopnav-base)
[ -z "${PIP_INDEX_URL:-}" ] || options+=(--build-arg "PIP_INDEX_URL=$PIP_INDEX_URL")
[ -z "${PIP_CERT:-}" ] || options+=(--volume "$PIP_CERT:/run/pip-cert.pem:ro" --build-arg PIP_CERT=/run/pip-cert.pem)
buildah bud --layers --pull-never --format docker "${options[@]}" -f deploy/Dockerfile -t localhost/coopnav .

echo "== Inside it"
container=$(buildah from --pull-never localhost/coopnav)
inside() { buildah run "$container" -- "$@"; }
kernels() { inside sh -c 'find "$NUMBA_CACHE_DIR" -name "*.nbc" -printf "%p %T@\n" | sort'; }

[ "$(inside id -u)" != 0 ] || fail "the image runs as root."
before=$(kernels)
inside coopnav demo --seconds 15 --port 0
compiled=$(comm -13 <(echo "$before") <(kernels))
[ -z "$compiled" ] || fail "the demo compiled kernels that deploy/compile_kernels.py should have:"$'\n'"$compiled"
size=$(inside du -sm /opt/coopnav | cut -f1)
echo "The demo ran as user $(inside id -u) on the image's $(wc -l <<<"$before") kernels, and compiled none."
echo "coopnav and its dependencies take $size MB."
buildah rm "$container" >/dev/null
