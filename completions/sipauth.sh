# shellcheck shell=bash
# Completion for sipauthctl and sipauthd, for bash-completion. All that it offers comes from --help.

# _sipauth_next_words HELP [WORD...]: what can follow these words in the name of a command.
_sipauth_next_words() {
    local IFS=' '
    local start=${*:2}

    sed -nE "/^Commands:/,/^\$/ s/^  ${start:+$start }([a-z][a-z0-9-]*) .*/\\1/p" <<<"$1"
}

# _sipauth_options HELP: a line for each option, with the name of its value if it takes one.
_sipauth_options() {
    sed -nE 's/^ +((-[a-z]), )?(--[a-z0-9-]+)( [A-Z][^ a-z]*)? .*/\3\4\n\2\4/p' <<<"$1" | grep '^-'
}

_sipauth() {
    # shellcheck disable=SC2034 # _init_completion sets them all
    local cur prev words cword split
    _init_completion -s -n : || return

    local program=${1/#\~\//$HOME/} overview help word value options_ended='' command=()
    overview=$("$program" --help 2>/dev/null) || return

    # Only words that the help lists are passed on, so completing never runs a command.
    for word in "${words[@]:1:cword-1}"; do
        if [[ ${value-} ]]; then
            value=
        elif [[ $word == -- ]]; then
            options_ended=yes
        elif [[ $word == -* ]]; then
            value=$(_sipauth_options "$overview" | awk -v name="$word" '$1 == name { print $2 }')
        elif _sipauth_next_words "$overview" "${command[@]}" | grep -qxF -- "$word"; then
            command+=("$word")
        fi
    done
    help=$("$program" "${command[@]}" --help 2>/dev/null) || return

    value=$(_sipauth_options "$help" | awk -v name="$prev" '$1 == name { print $2 }')
    if [[ $value && ! $options_ended ]]; then
        [[ $value != FILE ]] || _filedir
    elif [[ $cur == -* && ! $options_ended ]]; then
        mapfile -t COMPREPLY < <(
            compgen -W "$(_sipauth_options "$help" | grep -o '^--[^ ]*')" -- "$cur"
        )
    elif [[ ${help%%$'\n'*} =~ \ \[?(FILE|DIR|DIRECTORY)\]?$ ]]; then
        _filedir
    else
        mapfile -t COMPREPLY < <(
            compgen -W "$(_sipauth_next_words "$overview" "${command[@]}" | sort -u)" -- "$cur"
        )
    fi
}

complete -F _sipauth sipauthctl sipauthd
