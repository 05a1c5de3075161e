// Settings that suit a person's logins can break a transfer, and OpenSSH's defaults let one hang for ever.
import { execFile } from 'node:child_process';
import { basename } from 'node:path';
import type { Route } from '../route.js';
import { CONNECT_TIMEOUT_MS, SSH_KEEPALIVE_SECONDS } from './transport.js';

export type CommandLine = [program: string, ...parameters: string[]];

const ASKING_MS = 5000;

/** A user's own wrapper may take no options but -l and -p. */
function mayBeOpenSsh({ rshCommand, sshCommand = 'ssh' }: Route): boolean {
  const words = rshCommand ? [rshCommand] : sshCommand.split(/[\s'"]+/);
  return words.some((word) => basename(word) === 'ssh');
}

/** What `ssh -G` prints: the settings that it would use. Empty for any other program. */
function settingsOf([program, ...parameters]: CommandLine): Promise<Map<string, string>> {
  return new Promise((resolve) => {
    const child = execFile(program, parameters, { timeout: ASKING_MS }, (error, stdout) => {
      const lines = error ? [] : [...stdout.matchAll(/^([a-z]+) (.*)$/gm)];
      resolve(new Map(lines.map(([, name = '', value = '']) => [name, value])));
    });
    child.stdin?.end();
  });
}

/** An option is given only where ssh has named its setting, so an older ssh gets none that it does not know. */
function overridesFor(settings: Map<string, string>, { purpose }: Route): string[] {
  const is = (name: string, ...values: string[]): boolean => values.includes(settings.get(name) ?? '');
  // The time limit would include typing a jump host's password.
  const isDirect = !settings.has('proxyjump') && !settings.has('proxycommand');
  // Debian's ssh has a default of its own in batch mode, which would wait for twenty minutes.
  const hasUsualKeepalive =
    is('serveraliveinterval', '0') || (is('serveraliveinterval', '300') && is('batchmode', 'yes'));
  const overrides: [isNeeded: boolean, option: string][] = [
    [settings.has('remotecommand'), '-oRemoteCommand=none'],
    [is('requesttty', 'force', 'true', 'yes'), '-T'],
    [is('sessiontype', 'none', 'subsystem'), '-oSessionType=default'],
    [is('stdinnull', 'yes'), '-oStdinNull=no'],
    [is('forkafterauthentication', 'yes'), '-oForkAfterAuthentication=no'],
    [hasUsualKeepalive, `-oServerAliveInterval=${SSH_KEEPALIVE_SECONDS}`],
    [is('connecttimeout', 'none') && isDirect, `-oConnectTimeout=${CONNECT_TIMEOUT_MS / 1000}`],
    // A shared connection may be the very one that has gone silent.
    [purpose === 'resume' && settings.has('controlpath'), '-oControlPath=none'],
    [purpose === 'goodbye' && is('batchmode', 'no'), '-oBatchMode=yes'],
  ];
  return overrides.filter(([isNeeded]) => isNeeded).map(([, option]) => option);
}

/** The options to add. `withOptions` gives the command line that has them in front of the host. */
export async function sshOverrides(route: Route, withOptions: (options: string[]) => CommandLine): Promise<string[]> {
  if (!mayBeOpenSsh(route)) return [];
  return overridesFor(await settingsOf(withOptions(['-G'])), route);
}
