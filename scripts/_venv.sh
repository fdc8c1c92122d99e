# Sourced by the scripts here. `use_venv EXTRAS` makes the checkout's .venv if it is missing,
# installs the project and those extras if anything they are built from has changed, and
# activates it. PYTHON picks the interpreter for a new one, and BINDER_VENV another place.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# The tests start thousands of processes, and each would compile the project afresh.
unset PYTHONDONTWRITEBYTECODE

fail() {
    echo "${0##*/}: $1" >&2
    exit 1
}

# Names what is missing in one line, where venv or pip would bury it in a page.
check_prerequisites() {
    command -v "$1" >/dev/null || fail "$1 is missing: install Python 3.11 or later, or set PYTHON"
    local missing
    missing=$("$1" -c '
import os, shlex, shutil, sys, sysconfig
if sys.version_info < (3, 11):
    print("is version %d.%d: set PYTHON to Python 3.11 or later" % sys.version_info[:2])
    sys.exit()
if sysconfig.get_config_var("Py_GIL_DISABLED"):
    print("is a free-threaded build, and libbinder relies on the GIL: set PYTHON to a regular one")
    sys.exit()
from importlib.util import find_spec
compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))[0]
if not find_spec("ensurepip"):
    print("cannot make a virtualenv (on Debian: apt install python3-venv)")
elif not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
    print("has no C headers (on Debian: apt install python3-dev)")
elif not shutil.which(compiler):
    print("needs the C compiler " + compiler + " (on Debian: apt install gcc), or set CC")
')
    [ -z "$missing" ] || fail "$1 $missing"
}

use_venv() {
    local venv python=${PYTHON:-python3} sources stamp
    venv=$(realpath --canonicalize-missing "${BINDER_VENV:-$root/.venv}")
    # venv writes activate last, so one that was cut short is made again.
    if [ ! -x "$venv/bin/python" ] || [ ! -e "$venv/bin/activate" ]; then
        check_prerequisites "$python"
        "$python" -m venv "$venv"
    fi
    sources=$(cd "$root" && {
        echo "$root"
        cat pyproject.toml setup.py libbinder/_native/build.py
        find libbinder binderd -name '*.[ch]' -print0 | LC_ALL=C sort -z | xargs -0 cat
    } | cksum)
    stamp=$venv/installed-extras
    if [ "$(head -n 1 "$stamp" 2>/dev/null)" != "$sources" ] ||
        ! "$venv/bin/python" -P -c 'import libbinder' 2>/dev/null; then
        echo "$sources" >"$stamp"
    fi
    if ! grep -qxF "[$1]" "$stamp"; then
        echo "Installing into $venv" >&2
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --editable "$root${1:+[$1]}" >&2
        printf '[%s]\n' "" "$1" ${1//,/ } >>"$stamp"
    fi
    export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
}
