import type { CopyScope } from '../../backup/copying/lacking.js';
import { ADDRESS_FLAGS, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { defineCommand, textOption } from '../command.js';
import { atFlag, loadPlan, PLAN_FLAG, planTerminal } from '../plan-commands.js';

async function copy(flags: AddressFlags & CopyScope & { plan?: string | undefined }): Promise<number> {
  const plan = await loadPlan(flags.plan);
  const { options, print, hideBar } = planTerminal(plan, flags);
  const { copyWithAlarms } = await import('../../backup/running/copy-job.js');
  const { status, error } = await copyWithAlarms(plan, flags, { ...options, onReport: print }).finally(hideBar);
  if (error) throw error;
  return status;
}

export const copyCommand = defineCommand({
  name: 'copy',
  summary: "Give a plan's copies the backups that they lack, from tape to tape",
  paragraphs: [
    'A plan names its copies under [[copies]]. Every backup does this afterwards. No private key is needed.',
  ],
  operands: { name: { type: 'string', describe: 'The name of one copy (default: all)' } },
  flags: {
    at: atFlag('Copy the backup of this time or id, and its lower levels, whatever levels and keep say'),
    tape: { ...textOption('NAME', 'Copy every backup that is on the tape of this name'), conflicts: 'at' },
    'fresh-tape': { type: 'boolean', describe: 'Start a set that is enough alone, on an empty tape' },
    export: { type: 'boolean', describe: 'Move the tapes to the mail slots afterwards, or say which to take out' },
    plan: PLAN_FLAG,
    ...ADDRESS_FLAGS,
    window: TRANSFER_FLAGS.window,
  },
  exitStatus: 'The exit status is 0 if all is copied whole, and 2 otherwise.',
  examples: [
    ['tapewire copy', 'Go on with copies that have failed or were interrupted.'],
    ['tapewire copy offsite --fresh-tape --export', 'Make a set to take off site.'],
  ],
  manual: 'copies.md',
  run: copy,
});
