// Settings that suit a person's logins can break a transfer, and OpenSSH's defaults let one hang for ever.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import type { Route } from '../route.js';
import { CONNECT_TIMEOUT_MS, SSH_KEEPALIVE_SECONDS } from './transport.js';

export type CommandLine = [program: string, ...parameters: string[]];

type Settings = Map<string, string>;
type Override = [isNeeded: boolean, option: string];

const ASKING_MS = 5000;
const CHACHA = 'chacha20-poly1305@openssh.com';
const AES_GCM = 'aes256-gcm@openssh.com';

/** A user's own wrapper may take no options but -l and -p. */
function mayBeOpenSsh({ rshCommand, sshCommand = 'ssh' }: Route): boolean {
  const words = rshCommand ? [rshCommand] : sshCommand.split(/[\s'"]+/);
  return words.some((word) => basename(word) === 'ssh');
}

/** Returns the settings that `ssh -G` prints, or none if the program is not OpenSSH. */
function settingsOf([program, ...parameters]: CommandLine): Promise<Settings> {
  return new Promise((resolve) => {
    const child = execFile(program, parameters, { timeout: ASKING_MS }, (error, stdout) => {
      const lines = error ? [] : [...stdout.matchAll(/^([a-z]+) (.*)$/gm)];
      resolve(new Map(lines.map(([, name = '', value = '']) => [name, value])));
    });
    child.stdin?.end();
  });
}

/**
 * With AES instructions, AES-GCM costs a fraction of the ChaCha20 that OpenSSH prefers. The choice stays the user's.
 */
function hasCheaperCipher(ciphers: string[]): boolean {
  const hasAes = (): boolean => process.platform === 'linux' && /\baes\b/.test(readFileSync('/proc/cpuinfo', 'latin1'));
  return ciphers[0] === CHACHA && ciphers.includes(AES_GCM) && hasAes();
}

/** Logins for extra connections must not prompt, and only move data. */
function extraLoginOverrides(settings: Settings): Override[] {
  const listOf = (name: string): string[] => settings.get(name)?.split(',') ?? [];
  const algorithms = listOf('pubkeyacceptedalgorithms');
  const needNoTouch = algorithms.filter((name) => !/\bsk-/.test(name));
  const ciphers = listOf('ciphers');
  return [
    // The first login has the forwarded ports.
    [settings.get('clearallforwardings') === 'no', '-oClearAllForwardings=yes'],
    // A hardware key asks for a touch even in batch mode.
    [needNoTouch.length < algorithms.length, `-oPubkeyAcceptedAlgorithms=${needNoTouch.join()}`],
    [hasCheaperCipher(ciphers), `-oCiphers=${[...new Set([AES_GCM, ...ciphers])].join()}`],
  ];
}

/** Overrides only the settings that ssh has listed, so that an older ssh gets no option that it does not know. */
function overridesFor(settings: Settings, { purpose }: Route): string[] {
  const is = (name: string, ...values: string[]): boolean => values.includes(settings.get(name) ?? '');
  // The time limit would include typing a jump host's password.
  const isDirect = !settings.has('proxyjump') && !settings.has('proxycommand');
  // Debian's ssh has a default of its own in batch mode, which would wait for twenty minutes.
  const hasUsualKeepalive =
    is('serveraliveinterval', '0') || (is('serveraliveinterval', '300') && is('batchmode', 'yes'));
  const isExtra = purpose === 'join';
  const overrides: Override[] = [
    [settings.has('remotecommand'), '-oRemoteCommand=none'],
    [is('requesttty', 'force', 'true', 'yes'), '-T'],
    [is('sessiontype', 'none', 'subsystem'), '-oSessionType=default'],
    [is('stdinnull', 'yes'), '-oStdinNull=no'],
    [is('forkafterauthentication', 'yes'), '-oForkAfterAuthentication=no'],
    [hasUsualKeepalive, `-oServerAliveInterval=${SSH_KEEPALIVE_SECONDS}`],
    [is('connecttimeout', 'none') && isDirect, `-oConnectTimeout=${CONNECT_TIMEOUT_MS / 1000}`],
    // A shared connection may be the very one that has gone silent, or whose window is full.
    [(purpose === 'resume' || isExtra) && settings.has('controlpath'), '-oControlPath=none'],
    [(purpose === 'goodbye' || isExtra) && is('batchmode', 'no'), '-oBatchMode=yes'],
    ...(isExtra ? extraLoginOverrides(settings) : []),
  ];
  return overrides.filter(([isNeeded]) => isNeeded).map(([, option]) => option);
}

export interface SshPlan {
  /** The options to add. */
  overrides: string[];
  /** Whether a login needs neither a person nor a shared connection, so that a second will work if the first has. */
  isRepeatable: boolean;
}

/** `withOptions` returns the command line with the given options in front of the host. */
export async function planSsh(route: Route, withOptions: (options: string[]) => CommandLine): Promise<SshPlan> {
  const settings = mayBeOpenSsh(route) ? await settingsOf(withOptions(['-G'])) : new Map<string, string>();
  const isRepeatable = settings.get('batchmode') === 'yes' && !settings.has('controlpath');
  return { overrides: overridesFor(settings, route), isRepeatable };
}
