import { spawn, type SpawnOptions } from 'node:child_process';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { FIND_RMT_COMMAND } from '../../protocol/remote-commands.js';
import { streamLink } from '../../shared/link/link.js';
import { reasonOf, TapeError } from '../../shared/system/errors.js';
import { printable } from '../../shared/text/quoting.js';
import type { Route } from '../route.js';
import { planSsh, type CommandLine } from './ssh-settings.js';
import {
  ConnectFailure,
  ConnectionLost,
  loginRefused,
  noRmt,
  type ConnectFailureKind,
  type Transport,
} from './transport.js';

const KEPT_STDERR = 4096;
const EXIT_WAIT_MS = 1000;
export const SSH_FAILED = 255;
const CANNOT_RUN = [126, 127];
/** Printed by our own wrapper, to distinguish a missing ssh from a missing rmt: both exit with 127. */
const NO_SSH_MARK = 'tapewire-no-ssh';
/** ssh prints these at a good login too. The stars mark OpenSSH 10's warning about the key exchange. */
const CHATTER = /^(?:Warning: Permanently added|\*\* )/;

function commandLine(route: Route, options: string[], command: string[]): CommandLine {
  const { host, user, port, rshCommand, sshCommand } = route;
  const login = user === undefined ? [] : ['-l', user];
  if (rshCommand) return [rshCommand, ...options, host, ...login, ...command];
  const parameters = [...options, ...login, ...(port === undefined ? [] : ['-p', String(port)]), host, ...command];
  if (!sshCommand) return ['ssh', ...parameters];
  // `exec` leaves no shell between us and ssh, but it cannot take a line that starts with an assignment.
  const [program] = /^\s*(?:[\w./~$+-]+|"[^"]*"|'[^']*')(?=\s|$)/.exec(sshCommand) ?? [];
  const check = program ? `command -v ${program} >/dev/null || { echo ${NO_SSH_MARK} >&2; exit 127; }; ` : '';
  const simple = program && !/[;&|]/.test(sshCommand);
  return ['/bin/sh', '-c', `${check}${simple ? 'exec ' : ''}${sshCommand} "$@"`, 'ssh', ...parameters];
}

function noSsh(program: string, reason: string): TapeError {
  return new TapeError(
    'ERR_NO_SSH',
    `no ssh program: cannot run "${program}" (${reason}); install OpenSSH, or correct TAPEWIRE_SSH or --rsh-command`,
  );
}

function failureKindIn(messages: string): ConnectFailureKind {
  if (/Could not resolve/i.test(messages)) return 'unknown';
  if (/during banner exchange|not responding/i.test(messages)) return 'stalled';
  if (/unreachable|No route to host|Host is down|timed out/i.test(messages)) return 'unreachable';
  return /Connection (reset|closed)|closed by remote host|Broken pipe/i.test(messages) ? 'cut' : 'refused';
}

function linesIn(stderr: string): string[] {
  return stderr.split(/\r?\n/).filter((line) => line.trim() !== '' && !CHATTER.test(line));
}

function lastMessagesIn(stderr: string): string {
  return printable(linesIn(stderr).slice(-2).join(' '));
}

/** ssh exits with 255 whatever went wrong, so only its messages distinguish the causes. */
export function explainSshExit(route: Route, status: number | null, stderr: string): TapeError {
  const lines = linesIn(stderr);
  const said = lastMessagesIn(stderr);
  if (stderr.includes(NO_SSH_MARK)) return noSsh(route.sshCommand ?? 'ssh', 'not found');
  if (CANNOT_RUN.includes(status ?? 0)) return noRmt(route);
  if (/Host key verification failed/i.test(stderr)) {
    return new TapeError(
      'ERR_HOST_KEY',
      `the host key of ${route.host} is unknown or has changed; check it by logging in once with ssh`,
    );
  }
  if (status === SSH_FAILED && /Permission denied|Too many authentication failures/i.test(stderr)) {
    return loginRefused(route, said);
  }
  const how =
    status === SSH_FAILED
      ? `ssh could not reach ${route.host}`
      : `the server on ${route.host} ended before it answered`;
  const kind = status === SSH_FAILED ? failureKindIn(lines.join('\n')) : 'refused';
  return new ConnectFailure(kind, `${how}: ${said || `exit status ${status}`}; check that ssh to it works`);
}

/** The command line that runs `command` on the route's host. */
export async function sshCommandLine(route: Route, command: string): Promise<CommandLine> {
  const { overrides } = await planSsh(route, (options) => commandLine(route, options, []));
  return commandLine(route, overrides, [command]);
}

/**
 * Batch mode reaches neither a jump host's ssh nor a wrapper, so these also lose the terminal and the askpass program.
 */
function unableToPrompt(): Pick<SpawnOptions, 'detached' | 'env'> {
  return { detached: true, env: { ...process.env, SSH_ASKPASS_REQUIRE: 'never', SSH_ASKPASS: '/bin/false' } };
}

/** The system's ssh, so that its config, agent, certificates and jump hosts all work. */
export async function connectSystemSsh(route: Route): Promise<Transport> {
  const { overrides, isRepeatable } = await planSsh(route, (options) => commandLine(route, options, []));
  const [program, ...parameters] = commandLine(route, overrides, [route.rmtCommand ?? FIND_RMT_COMMAND]);
  const child = spawn(program, parameters, { stdio: 'pipe', ...(route.purpose === 'join' && unableToPrompt()) });
  let stderr = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    stderr = (stderr + text).slice(-KEPT_STDERR);
  });
  const ended = new Promise<Error | undefined>((resolve) =>
    child.on('error', resolve).on('close', () => resolve(undefined)),
  );
  const link = streamLink(child.stdout, child.stdin, { gathers: true });
  // A ControlMaster that ssh leaves behind keeps these pipes open.
  const letGo = (): void => [child.stdout, child.stderr].forEach((pipe) => (pipe as Socket).unref());
  return {
    mayHavePrompted: !isRepeatable,
    link: {
      ...link,
      // A write fails as soon as ssh has exited, but its last message may still be in the stderr pipe.
      start: (receiver) =>
        link.start({ ...receiver, broken: (error) => void setTimeout(() => receiver.broken(error), 50) }),
      end() {
        link.end();
        letGo();
      },
      destroy() {
        link.destroy();
        child.kill();
        // A stopped process takes the signal only once it is continued.
        child.kill('SIGCONT');
        child.unref();
        letGo();
      },
    },
    async explainEnd(answered) {
      const timer = new AbortController();
      const spawnError = await Promise.race([ended, sleep(EXIT_WAIT_MS, undefined, timer)]).finally(() =>
        timer.abort(),
      );
      if (spawnError) return noSsh(program, reasonOf(spawnError));
      if (!answered) return explainSshExit(route, child.exitCode, stderr);
      const said = lastMessagesIn(stderr);
      return said ? new ConnectionLost(said) : undefined;
    },
  };
}
