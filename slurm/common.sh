# shellcheck shell=bash disable=SC2034,SC2154
# The start of every template, which has set `templates` to this folder.

# shellcheck source=/dev/null
source "${HPCSOLVER_SITE:-$templates/site.sh}" || exit 2
# shellcheck source=/dev/null
source "$templates/functions.sh"

program=(hpcsolver)
if [[ -x $templates/../.venv/bin/hpcsolver ]]; then
    program=("$templates/../.venv/bin/hpcsolver")
fi
prepare
