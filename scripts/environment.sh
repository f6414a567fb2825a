# Shared by demo and test, which source it from the top of the checkout.

# pip is told not to compile, so without this each process would compile all that it imports.
unset PYTHONDONTWRITEBYTECODE

# Debian's and Ubuntu's names for what Qt and OpenGL load.
QT_LIBRARIES="libgl1 libegl1 libgl1-mesa-dri libglib2.0-0 libfontconfig1 libdbus-1-3
  libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-image0
  libxcb-render-util0 libxcb-shape0 fonts-dejavu-core"

# install_system PACKAGE...: installs those that are missing, where there is apt.
install_system() {
  command -v apt-get >/dev/null || return 0
  local installed package missing="" as_root=""
  installed=$(dpkg-query -W -f='${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p')
  for package in "$@"; do
    # Newer releases add t64 to some names.
    grep -qxF -e "$package" -e "${package}t64" <<<"$installed" || missing="$missing $package"
  done
  [ -n "$missing" ] || return 0
  echo "Installing system packages:$missing"
  [ "$(id -u)" = 0 ] || as_root=sudo
  $as_root apt-get update -qq
  $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
}

# As requires-python in pyproject.toml, newest first.
SUPPORTED_PYTHONS="3.13 3.12 3.11"

# python_version COMMAND: prints, for example, 3.12; nothing if there is no such command.
python_version() {
  "$1" -c 'import sys; print(*sys.version_info[:2], sep=".")' 2>/dev/null || true
}

# find_python VERSION...: prints the first of these that $PYTHON, the PATH or pyenv offers.
find_python() {
  local version python
  for version in "$@"; do
    for python in "${PYTHON:-}" "python$version" \
      "${PYENV_ROOT:-${HOME:-}/.pyenv}/versions/$version".*/bin/python; do
      if [ "$(python_version "$python")" = "$version" ]; then
        echo "$python"
        return
      fi
    done
  done
}

# install_python VERSION: installs it into .pythons with conda's kin or with uv, and prints its
# path; nothing if neither can.
install_python() {
  local folder="$PWD/.pythons/$1" tool python
  for tool in none micromamba mamba conda uv; do # none: it may be there already
    if [ "$tool" != none ]; then
      command -v "$tool" >/dev/null || continue
      echo "Installing Python $1 with $tool" >&2
      rm -rf "$folder"
      case "$tool" in
        uv) UV_PYTHON_INSTALL_BIN=0 uv python install --install-dir "$folder" "$1" ;;
        *) "$tool" create --yes --quiet --prefix "$folder" --override-channels -c conda-forge "python=$1" ;;
      esac >&2 || continue
    fi
    for python in "$folder"/{,*/}{bin/python,python.exe}; do
      if [ "$(python_version "$python")" = "$1" ]; then
        echo "$python"
        return
      fi
    done
  done
}

# install_project EXTRA [FOLDER]: makes a virtual environment (.venv by default), installs into it,
# and puts it first on the PATH.
install_project() {
  local python="${PYTHON:-python3}" venv="${2:-.venv}" bin stamp
  case "$OSTYPE" in msys* | cygwin*) bin=$venv/Scripts ;; *) bin=$venv/bin ;; esac
  if ! "$bin/python" -m pip --version >/dev/null 2>&1; then
    if [[ " $SUPPORTED_PYTHONS " != *" $(python_version "$python") "* ]]; then
      python=$([ -n "${PYTHON:-}" ] || find_python $SUPPORTED_PYTHONS)
    fi
    if [ -z "$python" ]; then
      echo "Python 3.11, 3.12 or 3.13 is needed. Name one, as in: PYTHON=python3.12 $0" >&2
      return 1
    fi
    "$python" -c 'import ensurepip' 2>/dev/null || install_system python3-venv
    "$python" -m venv "$venv"
  fi
  export PATH="$PWD/$bin:$PATH"
  # Even an editable install copies the manifest and the samples.
  stamp=$(cat pyproject.toml napari.yaml sample_data/* | cksum)
  if [ "$stamp" != "$(cat "$venv/installed-$1" 2>/dev/null)" ]; then
    echo "Installing napari-decolor[$1] into $venv"
    python -m pip install --quiet --no-compile --editable ".[$1]"
    echo "$stamp" >"$venv/installed-$1"
  fi
}
