# The functions that the script generated from a guide calls. Names that start with _ are private, so that they
# cannot collide with the guide's own. The script sets _state (a folder) and _patience (seconds) first.

set -E -o pipefail
# A file, because a variable would not survive a subshell.
trap ': >"$_state/failed"' ERR
trap 'stop serve KILL; stop listen KILL' EXIT

# sealpost runs the real program. The commands that a reader leaves running in another terminal go to the background.
sealpost() {
	if [[ $1 != serve && $1 != listen ]]; then
		command sealpost "$@"
		return
	fi
	stop "$1"
	: >"$_state/$1.log"
	(exec sealpost "$@") >>"$_state/$1.log" 2>&1 &
	echo $! >"$_state/$1.pid"
	local _deadline=$((SECONDS + _patience))
	until [[ $(<"$_state/$1.log") == *"istening on"* ]]; do
		if ((SECONDS > _deadline)) || ! kill -0 $! 2>/dev/null; then
			cat "$_state/$1.log"
			return 1
		fi
		sleep 0.05
	done
}

# stop COMMAND [SIGNAL] ends serve or listen, if it runs.
stop() {
	[[ -f $_state/$1.pid ]] || return 0
	local _pid=$(<"$_state/$1.pid")
	rm "$_state/$1.pid"
	{ kill -s "${2:-TERM}" "$_pid" && wait "$_pid"; } 2>/dev/null || true
}

# _run CODE runs a block in this shell. It must not be called in a condition, where bash ignores the ERR trap.
_run() {
	[[ ! -e $_state/failed ]] || rm "$_state/failed"
	eval "$1" >"$_state/output" 2>&1 </dev/null
	return 0
}

# _printed PATTERN reports whether the last block, serve or listen has printed it. White space is ignored.
_printed() {
	[[ -z $1 || $(cat "$_state/output" "$_state"/*.log 2>/dev/null | tr -d '[:space:]') =~ $1 ]]
}

_fail() {
	printf '%s\n--- output:\n%s\n' "$1" "$(<"$_state/output")"
	tail -v -n 20 "$_state"/*.log 2>/dev/null
	exit 1
}

# _step PLACE MODE CODE PATTERN runs a block and checks its outcome. MODE is empty, fails or poll.
_step() {
	local _log _deadline=$((SECONDS + _patience))
	for _log in "$_state"/*.log; do
		[[ ! -e $_log ]] || : >"$_log"
	done
	_run "$3"
	while [[ $2 == poll ]] && ((SECONDS < _deadline)) && { [[ -e $_state/failed ]] || ! _printed "$4"; }; do
		sleep 0.2
		_run "$3"
	done
	if [[ $2 == fails ]]; then
		[[ -e $_state/failed ]] || _fail "$1: the block succeeded, but is marked as failing"
	else
		[[ ! -e $_state/failed ]] || _fail "$1: a command failed"
	fi
	until _printed "$4"; do
		# Only listen prints after the block has ended.
		[[ -f $_state/listen.pid ]] && ((SECONDS < _deadline)) || _fail "$1: the output is not what the page shows"
		sleep 0.1
	done
}
