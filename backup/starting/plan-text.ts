// The text of a new plan. Its comments show the keys that most users need next.
import { stringify } from 'smol-toml';
import type { Exclusion } from './exclusions.js';

export interface NewPlan {
  name: string;
  tape: string;
  tokenFile: string | undefined;
  folders: string[];
  files: string[];
  exclusions: Exclusion[];
  /** `file` is relative to the plan. */
  key: { recipient: string; file: string; compresses: boolean } | undefined;
}

const setting = (key: string, value: unknown): string => stringify({ [key]: value }).trim();

function keyLines({ key }: NewPlan): string[] {
  if (!key) {
    return [
      '# Whoever has the tapes can read them. To encrypt, see "tapewire help key".',
      '# encrypt-to = ["age1..."]',
    ];
  }
  return [
    '# Backups are encrypted to this public key. Nobody can read them without the private key in key-file.',
    setting('encrypt-to', [key.recipient]),
    '# Only a restore needs the private key. If you take it off this machine, delete this line and pass --key-file.',
    setting('key-file', key.file),
    ...(key.compresses
      ? []
      : ['# Install libzstd, and delete this line, to make backups smaller.', 'compress = false']),
  ];
}

export function planText(plan: NewPlan): string {
  const { name, tape, tokenFile, folders, files, exclusions } = plan;
  return [
    '# A Tapewire backup plan. Keep a copy of it on another machine.',
    '',
    '# The name starts each label on the tapes. A lost catalog is rebuilt by it.',
    setting('name', name),
    setting('tape', tape),
    ...(tokenFile === undefined ? [] : [setting('token-file', tokenFile)]),
    '',
    '# What to store. Write a folder of another machine as "HOST:/PATH".',
    setting('folders', folders),
    ...(files.length > 0 ? [setting('files', files)] : []),
    '',
    '# What to leave out. A pattern matches at any depth, unless it starts with a slash.',
    'exclude = [',
    ...exclusions.map(({ pattern, reason }) => `  "${pattern}",  # ${reason}`),
    ']',
    '',
    ...keyLines(plan),
    '',
    '# How often everything is stored. In between, a backup stores what has changed.',
    '# full-every = "7 days"',
    '',
    '# The age at which "tapewire status" calls the last backup overdue.',
    '# max-age = "26 hours"',
    '',
    '# Every backup is kept for ever, unless you name the tapes to reuse and the backups to keep.',
    '# tapes = "WEB*"',
    '# keep = { days = 14, weeks = 8, months = 12 }',
    '',
    '# A command that runs after each backup, verify and copy.',
    `# on-finish = 'mail -s "$TAPEWIRE_SUMMARY" root <"$TAPEWIRE_LOG"'`,
    '',
  ].join('\n');
}
