# shellcheck shell=bash
# Completion for canroute. Commands and options come from the program's own help.
_canroute() {
  local word=${COMP_WORDS[COMP_CWORD]} choices=
  if ((COMP_CWORD == 1)); then
    choices="--help --version $("$1" --help | sed -n '/^Subcommands/,/^$/s/^  \([a-z-]*\).*/\1/p')"
  elif [[ $word == -* ]]; then
    choices=$("$1" "${COMP_WORDS[1]}" --help 2>/dev/null | sed -n 's/^  \(-h,\)\?\(--[a-z-]*\).*/\2/p')
  elif [[ $3 == --log-format ]]; then
    choices="auto text journal json"
  elif [[ $3 == --direction ]]; then
    choices="in out both none"
  elif [[ ${COMP_WORDS[1]} == import ]]; then
    choices=cangw
  elif [[ ${COMP_WORDS[1]} == bridge ]]; then
    choices=$(grep -slx 280 /sys/class/net/*/type | cut -d/ -f5) # ARPHRD_CAN
  fi
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}
complete -o default -F _canroute canroute
