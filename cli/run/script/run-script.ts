// `tapewire run` for anything but a stock program.
import { existsSync } from 'node:fs';
import { usageError } from '../../../shared/system/errors.js';
import { EXIT_FAILED } from '../../../shared/system/exit-status.js';
import { counted } from '../../../shared/text/counted.js';
import { shellQuoted } from '../../../shared/text/quoting.js';
import { complain } from '../../program.js';
import { keepPrivateFolder, privateFolder } from '../private-folder.js';
import type { Result, RunRequest } from '../request.js';
import { checkArguments } from '../stock-command.js';
import { awaitBackground } from './background.js';
import { ScriptCommands } from './script-channel.js';
import { ScriptProcess } from './script-process.js';
import { findRealProgram, writeStandIns } from './stand-ins.js';
import { doubtAboutTally } from './tally.js';

function findScript(name: string): string {
  const program = findRealProgram(name);
  if (program) return program;
  if (!existsSync(name)) throw usageError(`${name} was not found; check its name`);
  if (!name.includes('/')) throw usageError(`${name} is not on PATH; write ./${name}`);
  throw usageError(`${name} cannot be run; make it executable, or use "tapewire run sh ${shellQuoted(name)}"`);
}

function unusedNotice(name: string): string {
  return (
    `nothing went through Tapewire: ${name} has started no stock program with a host:path address; ` +
    'if it sets PATH or uses full paths, put "tapewire run" in front of those commands'
  );
}

function describeFailures(failures: string[]): string {
  const which = failures.length === 1 ? '' : ', first';
  return `${counted(failures.length, 'command')} in it failed${which}: ${failures[0]}`;
}

export async function runScript({ name, words, flagWords, isTalkative, enclosing }: RunRequest): Promise<Result> {
  const program = findScript(name);
  checkArguments(words);
  const folder = privateFolder();
  const path = writeStandIns(folder, flagWords);
  const commands = await ScriptCommands.listen(folder);
  let script: ScriptProcess;
  let status: number;
  try {
    script = new ScriptProcess({ program, name, words, path }, (signal) => commands.interrupt(signal));
    enclosing?.onSignal((signal) => script.interrupt(signal));
    status = await script.ended();
    // bash remembers where it has found a program, and fails if that file is gone.
    if (await awaitBackground(commands, folder)) keepPrivateFolder();
  } finally {
    await commands.close();
  }
  const { failures, isUsed } = commands;
  const doubt = doubtAboutTally(folder);
  const result = { status, failure: failures[0] ?? doubt, signal: script.fatalSignal };
  if (status !== 0) return result;
  if (result.failure !== undefined) {
    complain(
      'tapewire',
      `${name} ended with status 0, but ${failures.length > 0 ? describeFailures(failures) : doubt}`,
    );
    return { ...result, status: EXIT_FAILED };
  }
  if (!isUsed && isTalkative) complain('tapewire', unusedNotice(name));
  return result;
}
