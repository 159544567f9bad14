#!/bin/bash
# Usage: tools/lint/run.sh [FILE...]
# Runs every linter that applies to the files, or to all tracked files. It goes on after a
# finding, and ends by naming the linters that failed.
set -euo pipefail

root=$(realpath "$(dirname "$0")/../..")
build=${BUILD:-build}

files=()
for file in "$@"; do
    if [ ! -f "$file" ]; then
        echo "lint: $file is not a file; name files, or none for every tracked file" >&2
        exit 2
    fi
    files+=("$(realpath --relative-to="$root" "$file")")
done
cd "$root"
if [ $# = 0 ]; then
    tracked=$(git ls-files)
    mapfile -t files <<<"$tracked"
fi

language_of() {
    local first_line=
    case $1 in
    *.c | *.cc) echo unit ;;
    *.h) echo header ;;
    *.py) echo python ;;
    *.sh | *.bash) echo shell ;;
    *)
        read -r -n 80 first_line <"$1" || true
        case $first_line in
        '#!'*python*) echo python ;;
        '#!'*/sh* | '#!'*bash*) echo shell ;;
        esac
        ;;
    esac
}

units=() c_family=() shell=() python=() typed_python=()
for file in "${files[@]}"; do
    [ -f "$file" ] || continue # tracked, but deleted from the working tree
    case $(language_of "$file") in
    unit) units+=("$file") c_family+=("$file") ;;
    header) c_family+=("$file") ;;
    shell) shell+=("$file") ;;
    python)
        python+=("$file")
        if [[ $file != tests/* || $file == tests/bench/* ]]; then
            typed_python+=("$file")
        fi
        ;;
    esac
done

# Each of these takes files and fails on a finding.

lint_clang_format() {
    clang-format --dry-run -Werror "$@"
}

lint_shellcheck() {
    shellcheck --external-sources "$@"
}

lint_flake8() {
    flake8 "$@"
}

# One run per folder, since scripts in different folders may share a module name.
lint_mypy() {
    local folder file group status=0
    while read -r folder; do
        group=()
        for file in "$@"; do
            [ "$(dirname "$file")" != "$folder" ] || group+=("$file")
        done
        mypy --strict --scripts-are-modules --no-error-summary --cache-dir "$build/lint/mypy" \
            "${group[@]}" || status=1
    done < <(dirname "$@" | sort -u)
    return $status
}

# Prints a file's findings in one piece, so that parallel runs do not mix their lines.
tidy_one() {
    local standard=gnu11 flags findings
    [[ $2 != *.cc ]] || standard=gnu++17
    mapfile -t flags <"$1"
    findings=$(clang-tidy --quiet "$2" -- "-std=$standard" -fsized-deallocation "${flags[@]}" 2>&1) &&
        return
    grep -v ' generated\.$' <<<"$findings"
    return 1
}
export -f tidy_one

lint_clang_tidy() {
    MAKEFLAGS='' make -s BUILD="$build" lint-flags || return
    printf '%s\0' "$@" |
        xargs -0 -n 1 -P "${JOBS:-$(nproc)}" bash -c 'tidy_one "$@"' tidy_one "$build/lint/flags"
}

failed=()
check() {
    local linter=$1
    shift
    [ $# -gt 0 ] || return 0
    echo "lint: $linter ($#)"
    "lint_${linter//-/_}" "$@" || failed+=("$linter")
}

check clang-format "${c_family[@]}"
check shellcheck "${shell[@]}"
check flake8 "${python[@]}"
check mypy "${typed_python[@]}"
check clang-tidy "${units[@]}"

if [ ${#failed[@]} -gt 0 ]; then
    echo "lint: failed: ${failed[*]}" >&2
    exit 1
fi
