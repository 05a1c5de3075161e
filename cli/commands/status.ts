import { resolve } from 'node:path';
import type { PlanStatus } from '../../backup/status/status.js';
import { describeError } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { defineCommand, listOption } from '../command.js';
import { json, JSON_FLAG } from '../json.js';
import { printLines } from '../line-output.js';
import { loadPlan, planFile } from '../plan-commands.js';
import { complain } from '../program.js';

interface StatusFlags {
  plan?: string[] | undefined;
  json?: boolean | undefined;
  accept?: boolean | undefined;
}

interface Report {
  status: PlanStatus;
  isRead: boolean;
}

/** A plan that cannot be read must not hide the others, nor be missing from what a monitor parses. */
async function reportOn(given: string | undefined, accepts = false): Promise<Report> {
  const file = resolve(planFile(given));
  let name = file;
  try {
    const plan = await loadPlan(given);
    name = plan.name;
    const { acceptPast, statusOfPlan } = await import('../../backup/status/status.js');
    for (const { text } of accepts ? await acceptPast(plan) : []) complain('tapewire', `accepted: ${text}`);
    return { status: await statusOfPlan(plan, given === undefined ? [] : ['--plan', file]), isRead: true };
  } catch (error) {
    const concern = { severity: 'failed', text: describeError(error), next: 'mend that' } as const;
    const unknown = { lastGood: undefined, jobs: [], copies: [], damage: [], badTapes: [] };
    const status = { plan: name, file, status: EXIT_FAILED, next: concern.next, concerns: [concern], ...unknown };
    return { status, isRead: false };
  }
}

async function status(flags: StatusFlags): Promise<number> {
  const reports: Report[] = [];
  for (const file of flags.plan ?? [undefined]) reports.push(await reportOn(file, flags.accept));
  const statuses = reports.map((report) => report.status);
  if (flags.json) printLines(json(statuses));
  else {
    const { statusLines } = await import('../status-report.js');
    printLines(
      reports.flatMap((report, index) => [...(index > 0 ? [''] : []), ...statusLines(report.status, report.isRead)]),
    );
  }
  return Math.max(...statuses.map((each) => each.status));
}

export const statusCommand = defineCommand({
  name: 'status',
  summary: 'Say whether the backups are safe, and what to do next',
  paragraphs: [
    'It reads only the catalog, so it needs no drive, and knows only what backup, copy and verify have found. ' +
      "A backup is overdue after the plan's max-age, which is 26 hours by default.",
  ],
  flags: {
    plan: listOption('FILE', 'A backup plan; repeat it for several (default: ~/.config/tapewire/backup.toml)'),
    json: JSON_FLAG,
    accept: {
      type: 'boolean',
      describe: 'Stop counting the damage to older backups, and the verifies and copies that have failed',
    },
  },
  exitStatus: 'The exit status is 0 if all is well, 1 if something needs a look, and 2 if data is at risk.',
  examples: [
    ['tapewire status', 'Check your plan.'],
    ['tapewire status --plan web.toml --plan db.toml --json', 'Check two plans, for a monitor.'],
  ],
  manual: 'status.md',
  run: status,
});
