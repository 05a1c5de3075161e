import type { Command } from '../command.js';
import { backupCommand } from './backup.js';
import { checkCommand } from './check.js';
import { copyCommand } from './copy.js';
import { ddCommand } from './dd.js';
import { findCommand } from './find.js';
import { forgetCommand } from './forget.js';
import { initCommand } from './init.js';
import { keyCommand } from './key.js';
import { manifestCommand } from './manifest.js';
import { mtCommand } from './mt.js';
import { restoreCommand } from './restore.js';
import { serveCommand } from './serve.js';
import { snapshotCommand } from './snapshot.js';
import { statusCommand } from './status.js';
import { tapeCommand } from './tape.js';
import { verifyCommand } from './verify.js';

/** In the order of the help. */
export const COMMANDS: Command[] = [
  initCommand,
  backupCommand,
  statusCommand,
  restoreCommand,
  findCommand,
  verifyCommand,
  copyCommand,
  manifestCommand,
  forgetCommand,
  keyCommand,
  ddCommand,
  mtCommand,
  tapeCommand,
  checkCommand,
  snapshotCommand,
  serveCommand,
];
