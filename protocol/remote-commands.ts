// The commands that clients ask a remote shell to run.

export const RMT_PROGRAMS = ['tapewire-rmt', '/etc/rmt', '/usr/sbin/rmt'];

/**
 * Finds a server in one login.
 * Wrapped in `sh`, since the login shell may be csh or fish. Our ssh server matches it exactly.
 */
export const FIND_RMT_COMMAND = `sh -c 'for p in ${RMT_PROGRAMS.join(' ')}; do command -v $p >/dev/null && exec $p; done; exit 127'`;

export function asksForRmt(command: string): boolean {
  return (
    command === FIND_RMT_COMMAND || /^(?:[\w./@+-]*\/)?(?:[gs]?rmt|rmt-tar|rmt-dump|tapewire-rmt)$/.test(command.trim())
  );
}

export function asksForUname(command: string): boolean {
  return /^(?:(?:\/usr)?\/bin\/)?uname(?: -s)?$/.test(command.trim());
}
