// The table of drives, with a row for each file that is open too.
import { actionButton, ask } from './actions.js';
import { element, keyed } from './elements.js';
import { amounts, counted, size } from './format.js';
import { tapeInRealDrive } from './hardware.js';

/** @type {(status: object, drive: number) => string | undefined} */
export function driveObstacle({ drives }, drive) {
  const { name, use } = drives.find((each) => each.drive === drive) ?? {};
  return use === 'in use' ? `${name} is in use` : undefined;
}

/** @type {(drive: { name: string, stack: string[] }) => string} */
export function describeStack({ name, stack: [, ...waiting] }) {
  const names = waiting.length > 10 ? `${waiting.slice(0, 10).join(', ')} and more` : waiting.join(', ');
  return `${name} has a stack of ${counted(waiting.length, 'waiting tape')}: ${names}.`;
}

function unloading({ name, drive, stack }) {
  const mayDropStack = () =>
    ask(`${describeStack({ name, stack })} Unloading ${stack[0]} drops the stack too.`, { drop: 'Unload all' });
  return {
    key: 'unload',
    label: 'Unload',
    subject: `${stack[0]} from ${name}`,
    obstacle: (status) => driveObstacle(status, drive),
    request: async () =>
      stack.length < 2 || (await mayDropStack()) ? ['unload', { drive, expected: stack }] : undefined,
  };
}

function bufferLine({ buffer }) {
  if (!buffer) return undefined;
  const meter = element('progress', { max: buffer.size, value: buffer.fill, ariaLabel: 'Drive buffer' });
  const text = ` ${size(buffer.fill)} of ${size(buffer.size)} buffered, ${counted(buffer.stops, 'stop')}`;
  return element('div', { className: 'muted' }, meter, text);
}

function holdLine({ heldUntil }) {
  if (!heldUntil) return undefined;
  const time = new Date(heldUntil).toLocaleTimeString();
  return element('div', { className: 'alert' }, `The link is lost. It is held for the client until ${time}.`);
}

const waitingLine = () => element('div', { className: 'warning' }, 'Waiting for a tape');

function userCell({ use = 'idle' }, job, { tapes }) {
  if (job) {
    const doing = job.backup ? `backup ${job.backup}` : job.access;
    const who = [`${job.user} at ${job.peer}`, doing].filter(Boolean).join(', ');
    return element('td', {}, who, job.waitsForTape && waitingLine(), holdLine(job), bufferLine(job));
  }
  if (use === 'idle') return element('td', { className: 'muted' }, 'idle');
  const other = tapes.some(({ inBucket }) => inBucket) ? 'another program or server' : 'a local program';
  return element('td', {}, other, use === 'waiting for a tape' && waitingLine());
}

function driveRow(drive, job, page) {
  const { name, stack, cartridge = '' } = drive;
  const [tape, ...waiting] = stack ?? [];
  const rate = job && page.rates.of(job);
  const more = waiting.length > 0 && element('span', { className: 'muted' }, ` and ${waiting.length} waiting`);
  const cells = [
    element('td', {}, name),
    element('td', {}, tape ?? (stack ? 'empty' : cartridge), more),
    userCell(drive, job, page.status),
    element('td', { className: 'number' }, ...(job ? amounts(job) : [])),
    element('td', { className: 'number' }, rate !== undefined && `${size(rate)}/s`),
    element('td', {}, tape && actionButton(unloading(drive), page)),
  ];
  return keyed(element('tr', { tabIndex: -1 }, ...cells), name);
}

/** A real drive gets one row, however many names it has. */
function distinctDrives({ drives, realDrives, library }) {
  return drives.flatMap((drive) => {
    const real = drive.drive === null ? realDrives.find(({ names }) => names.includes(drive.name)) : undefined;
    if (!real) return { ...drive, names: [drive.name] };
    if (real.names[0] !== drive.name) return [];
    const { names, use } = real;
    return { ...drive, name: names.join(', '), names, use, cartridge: tapeInRealDrive(real, library) };
  });
}

/** @type {(page: import('./page.js').Page) => HTMLElement[]} */
export function driveRows(page) {
  const { jobs } = page.status;
  const drives = distinctDrives(page.status);
  const uses = (drive, job) => (drive.drive === null ? drive.names.includes(job.device) : drive.drive === job.drive);
  // The job with the turn began first, and one that changes its tape comes second.
  const shown = drives.map((drive) => jobs.find((job) => uses(drive, job)));
  return [
    ...drives.map((drive, i) => driveRow(drive, shown[i], page)),
    ...jobs
      .filter((job) => !shown.includes(job))
      .map((job) => keyed(driveRow({ name: job.device }, job, page), job.id)),
  ];
}
