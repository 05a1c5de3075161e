import { basename, dirname } from 'node:path';
import type { Remote } from '../client/address.js';
import { Relay } from '../client/relay.js';
import type { ConnectOptions } from '../client/route.js';
import { DIALECTS, type Dialect } from '../protocol/dialects.js';
import { asksForUname } from '../protocol/remote-commands.js';
import type { SessionEvent, SessionHost } from '../session/host.js';
import { InputCutOff, runSession } from '../session/session.js';
import { isDiskFullError } from '../shared/device/device.js';
import type { Link } from '../shared/link/link.js';
import { TapeError } from '../shared/system/errors.js';
import { EXIT_FAILED } from '../shared/system/exit-status.js';
import { helpText } from './help/text.js';
import { endSessionsOnSignals } from './session-exit.js';
import { OrphanGuard } from './orphan-guard.js';
import { complain, runProgram, version } from './program.js';
import { parseRshArguments, rmtCommandFor, RSH_PAGE } from './rsh-arguments.js';
import { RELAY_NAME } from './run/channel.js';
import { openChecked } from './run/checked-open.js';
import { reasonFor } from './run/hints.js';
import type { RunSupervisor } from './run/supervisor.js';
import { keepStderrBlocking } from './shared-stderr.js';
import { stdioLink } from './stdio-link.js';

const DUMP_AT_END = 'dump met the end of a tape, where it loses data without saying so; size its volumes with -B';

/** The abort reason after a failed open. The reply to that open is still sent, so that the program names the cause. */
const AFTER_REFUSAL = Symbol('refusal');

/** The stock program runs on this machine, so it sends this system's numbers. */
function localDialect(): Dialect {
  const bySystem: Record<string, Dialect> = { ...DIALECTS, android: DIALECTS.linux, sunos: DIALECTS.solaris };
  return bySystem[process.platform] ?? DIALECTS.bsd;
}

/** Returns the supervisor if `tapewire run` has started the stock program, which then calls us by another name. */
async function joinRunIfAny(): Promise<RunSupervisor | undefined> {
  const [, calledAs = ''] = process.argv;
  if (basename(calledAs) !== RELAY_NAME) return undefined;
  const { joinRun } = await import('./run/supervisor.js');
  return joinRun(dirname(calledAs));
}

/**
 * Returns a link that sends nothing once `stop` has fired. dump ignores a failed close and notes its backup as done,
 * but it gives up when it gets no answer.
 */
function silencedBy(stop: AbortSignal, link: Link): Link {
  let isSilent = false;
  stop.addEventListener('abort', () => {
    isSilent = stop.reason !== AFTER_REFUSAL;
  });
  return { ...link, send: (parts) => (isSilent ? undefined : link.send(parts)) };
}

/** A loss must stop the program even if `tapewire run` is no longer there to end it. */
function hangingUpOnLoss(supervisor: RunSupervisor, stop: AbortController): RunSupervisor {
  supervisor.gone.addEventListener('abort', () => stop.abort());
  const loss = (error: TapeError): void => {
    supervisor.loss(error);
    stop.abort();
  };
  return { ...supervisor, loss };
}

/** Failed motion and a full tape are part of a normal run of tar. */
function isRoutine(event: SessionEvent): boolean {
  if (event.type !== 'failure' || event.error.code.startsWith('ERR_')) return false;
  const { code } = event.error;
  const isTransfer = event.request === 'read' || event.request === 'write';
  if (code === 'ENOSPC') return !isDiskFullError(event.error);
  return !isTransfer && code !== 'EACCES';
}

/** The device's errors have errno names. Of our own codes, all but ERR_DIALECT mean that the link is gone. */
function endsTheLink({ code }: TapeError): boolean {
  return code.startsWith('ERR_') && code !== 'ERR_DIALECT';
}

/** Returns the error after which the program must get no further reply, if the event has one. */
function lossIn(event: SessionEvent, error: TapeError, supervisor: RunSupervisor | undefined): TapeError | undefined {
  // dump would try a dead connection again for ever.
  if (endsTheLink(error)) return error;
  if (event.type === 'close') return event.transfer.access === 'read' ? undefined : error;
  const mayHaveLost = supervisor?.settings.losesDataAtEnd && supervisor.tally.metEnd;
  return mayHaveLost ? new TapeError('ENOSPC', DUMP_AT_END) : undefined;
}

/** Tells `tapewire run` of an error that would explain a failure of its program. For mt, any error does. */
function noteRefusal(event: SessionEvent, error: TapeError, address: string, supervisor: RunSupervisor): void {
  const { program } = supervisor.settings;
  const mayBeCause = !isRoutine(event) || error.code === 'ENOSPC' || program === 'mt';
  if (mayBeCause) supervisor.refusal(`${address}: ${reasonFor(error, program)}`);
}

/** GNU programs drop the server's message and print only their own text for the errno, so the relay prints it. */
function reporterFor(
  remote: Remote,
  supervisor: RunSupervisor | undefined,
  stop: AbortController,
): SessionHost['report'] {
  return (event) => {
    if (!('error' in event) || !event.error || stop.signal.aborted) return;
    if (supervisor && event.error instanceof InputCutOff) return;
    const name = event.type === 'refusal' ? event.name : event.transfer.name;
    const address = `${remote.host}:${name ?? ''}`;
    if (!isRoutine(event)) complain('tapewire-rsh', `${address}: ${event.error.reason}`);
    if (supervisor) noteRefusal(event, event.error, address, supervisor);
    const loss = lossIn(event, event.error, supervisor);
    if (!loss) return;
    stop.abort(event.type === 'refusal' ? AFTER_REFUSAL : undefined);
    supervisor?.loss(loss);
  };
}

function finishRun(supervisor: RunSupervisor, error: TapeError | undefined): void {
  // A program that is ended by a signal may be in the middle of a record, waiting for room in its pipe.
  if (error instanceof InputCutOff) supervisor.hiddenFailure(error);
  else if (error) supervisor.loss(error);
  supervisor.finish();
}

function optionsFrom(supervisor: RunSupervisor | undefined): ConnectOptions {
  if (!supervisor) return {};
  const { rshCommand, dialect } = supervisor.settings;
  return { rshCommand, dialect, onDriveBuffer: supervisor.noteBuffer };
}

/** Returns the exit status. */
async function runRelay(remote: Remote, command: string, dialect: Dialect): Promise<number> {
  keepStderrBlocking();
  endSessionsOnSignals();
  const stop = new AbortController();
  const joined = await joinRunIfAny();
  const supervisor = joined && hangingUpOnLoss(joined, stop);
  const rmtCommand = rmtCommandFor(command);
  const onNotice = (text: string): void => {
    if (supervisor) supervisor.warning(`${remote.host}: ${text}`);
    else complain('tapewire-rsh', `${remote.host}: ${text}`);
  };
  const guard = new OrphanGuard(stdioLink());
  const pipes = silencedBy(stop.signal, guard.link);
  const relay = new Relay(remote, { ...optionsFrom(supervisor), rmtCommand, onNotice }, supervisor);
  const open: SessionHost['open'] = (name, flags) =>
    openChecked(() => guard.during(() => relay.open(name, flags)), `${remote.host}:${name}`, flags, supervisor);
  const report = reporterFor(remote, supervisor, stop);
  const { error } = await runSession(pipes, { dialect, open, report }, stop.signal);
  relay.end();
  if (supervisor) finishRun(supervisor, error);
  return error || stop.signal.aborted ? EXIT_FAILED : 0;
}

function print(text: string): number {
  process.stdout.write(text);
  return 0;
}

void runProgram('tapewire-rsh', async () => {
  const words = process.argv.slice(2);
  if (words[0] === '--help' || words[0] === '-h') return print(helpText(RSH_PAGE));
  if (words[0] === '--version') return print(`${version()}\n`);
  const { remote, command } = parseRshArguments(words);
  const dialect = localDialect();
  if (asksForUname(command)) return print(`${dialect.uname}\n`);
  return runRelay(remote, command, dialect);
});
