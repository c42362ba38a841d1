# bash completion for redoubt
# shellcheck shell=bash

# _redoubt_offer WORD COMPGEN-OPTION...
_redoubt_offer() {
    local word=$1
    shift
    mapfile -t COMPREPLY < <(compgen "$@" -- "$word")
}

# readline completes a file name when nothing is offered, and knows how to quote it.
_redoubt_paths() {
    compopt -o "$1" 2>/dev/null || true
}

# _redoubt_value WORD OPTION VALUES, where VALUES is a list, or the argument's <NAME> in --help.
_redoubt_value() {
    case $2:$3 in
    *:'<DIR>' | *:'<DB>') _redoubt_paths dirnames ;;
    *:'<FILE>' | *:'<DUMP>' | *:'<CMD>') _redoubt_paths default ;;
    # The library reads these as text, so the command has no list of them.
    --io:'<'*) _redoubt_offer "$1" -W 'auto io_uring pread' ;;
    --concurrency:'<'*) _redoubt_offer "$1" -W '2pl to occ mvcc' ;;
    --isolation:'<'*)
        _redoubt_offer "$1" -W 'serializable snapshot repeatable-read read-committed read-uncommitted'
        ;;
    *:'<'*) ;;
    *) _redoubt_offer "$1" -W "$3" ;;
    esac
}

_redoubt() {
    local -A options=() values=()
    # @COMMANDS@

    local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local command=${COMP_WORDS[1]:-none} i
    COMPREPLY=()
    if ((COMP_CWORD == 1)); then
        _redoubt_offer "$word" -W "${!options[*]} help --help --version"
        return
    elif [[ $command == help ]]; then
        ((COMP_CWORD > 2)) || _redoubt_offer "$word" -W "${!options[*]}"
        return
    fi

    for ((i = 2; i < COMP_CWORD; i++)); do
        [[ ${COMP_WORDS[i]} == -- ]] || continue
        if [[ $command == crashtest && $previous == -- && $word != */* ]]; then
            _redoubt_offer "$word" -c
        else
            _redoubt_paths default
        fi
        return
    done

    # bash splits --name=value into three words.
    if [[ $word == = ]]; then
        word=
    elif [[ $previous == = ]]; then
        previous=${COMP_WORDS[COMP_CWORD - 2]}
    fi
    if [[ ${values[$command$previous]-} ]]; then
        _redoubt_value "$word" "$previous" "${values[$command$previous]}"
    elif [[ $word == -* ]]; then
        _redoubt_offer "$word" -W "${options[$command]-}"
    else
        _redoubt_paths default
    fi
}

complete -F _redoubt redoubt
