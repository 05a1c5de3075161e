import { readFileSync } from 'node:fs';
import { ignoring, reasonOf } from '../shared/system/errors.js';
import { EXIT_FAILED } from '../shared/system/exit-status.js';
import { widenThreadPool } from '../shared/system/thread-pool.js';
import { decodeName } from '../shared/text/names.js';
import { endSessionsAndExit } from './session-exit.js';
import { complain, runProgram } from './program.js';

const TREE_COMMANDS = ['tar', 'backup', 'restore', 'verify'];

/** Node turns bytes that are not UTF-8 into U+FFFD. Linux still has the originals. */
function exactArguments(): string[] {
  const words = process.argv.slice(2);
  if (!words.some((word) => word.includes('\ufffd'))) return words;
  const raw = ignoring(['ENOENT'], () => readFileSync('/proc/self/cmdline'));
  if (!raw) return words;
  const allWords = decodeName(raw).split('\0').slice(0, -1);
  return allWords.slice(-words.length);
}

void runProgram('tapewire', async () => {
  const words = exactArguments();
  // A reader such as `head` has closed the pipe. That needs no message, but it is no success.
  if (words[0] !== 'run') {
    process.stdout.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code !== 'EPIPE') complain('tapewire', `cannot write to standard output: ${reasonOf(error)}`);
      // A backup goes on: it only reports there, and its log has the same lines.
      if (words[0] !== 'backup') endSessionsAndExit(EXIT_FAILED);
    });
  }
  if (TREE_COMMANDS.includes(words[0] ?? '')) widenThreadPool();
  if (words[0] === 'tar') return (await import('./tar/tar.js')).tar(words.slice(1));
  if (words[0] === 'run') return (await import('./run/run.js')).run(words.slice(1));
  return (await import('./dispatch.js')).runCommand(words);
});
