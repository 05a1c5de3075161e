// A card for each virtual tape.
import { actionButton, ask } from './actions.js';
import { describeStack, driveObstacle } from './drives.js';
import { element, find, keyed } from './elements.js';
import { fileList, filesButton } from './files.js';
import { counted, size } from './format.js';
import { showError } from './notice.js';

function tapeBar({ files, room, writing, unfinished }) {
  const total = files.reduce((sum, bytes) => sum + bytes, room ?? 0) || 1;
  const segments = files.map((bytes, i) => {
    const segment = element('div', { className: 'file', title: `File ${i}: ${size(bytes)}` });
    if (i === files.length - 1 && (writing || unfinished)) segment.classList.add(writing ? 'writing' : 'unfinished');
    segment.style.width = `${(100 * bytes) / total}%`;
    return segment;
  });
  return element('div', { className: 'bar' }, ...segments);
}

function usage({ files, fileCount, room, capacity }) {
  const used = files.reduce((sum, bytes) => sum + bytes, 0);
  const where = capacity === null ? ' on the disk' : '';
  const left = room === null ? 'no limit' : `${size(room)} left${where}`;
  return `${counted(fileCount, 'file')}, ${size(used)} used, ${left}`;
}

function isHeld({ drive, loaded }, { jobs }) {
  return loaded && jobs.some((job) => job.drive === drive && job.heldUntil);
}

function notesOn(tape, status) {
  const notes = [
    tape.drive !== null && `${tape.loaded ? 'in' : 'waiting for'} /dev/rmt${tape.drive}`,
    tape.writing && (isHeld(tape, status) ? 'held for a writer whose link is lost' : 'being written'),
    tape.writeProtected && 'write-protected',
    tape.appendOnly && 'append-only',
  ];
  return notes.filter(Boolean).join(', ');
}

function protecting({ name, writeProtected }) {
  const route = writeProtected ? 'unprotect' : 'protect';
  return {
    key: 'protect',
    label: writeProtected ? 'Unprotect' : 'Protect',
    subject: name,
    obstacle(status) {
      const tape = status.tapes.find((each) => each.name === name);
      if (!tape) return undefined;
      if (isHeld(tape, status)) return 'its drive is held for a client whose link is lost';
      if (tape.writing) return 'it is being written';
      return tape.loaded ? driveObstacle(status, tape.drive) : undefined;
    },
    request: async () => [route, { tape: name }],
  };
}

function askForDrive(name, page) {
  showError(`choose a drive for ${name} first`, () => page.chosenDrives.has(name));
  find(`#tapes [data-key="${CSS.escape(name)}"] select`).focus();
}

/** Among several drives none is the default, since a load ejects whatever tape the drive has. */
function loading({ name }, drives, page) {
  const chosen = () =>
    drives.length === 1 ? drives[0] : drives.find(({ drive }) => drive === page.chosenDrives.get(name));
  return {
    key: 'load',
    label: 'Load',
    subject: name,
    obstacle: (status) => chosen() && driveObstacle(status, chosen().drive),
    async request() {
      const target = chosen();
      if (!target) return askForDrive(name, page);
      const { drive, stack } = target;
      const answers = { keep: 'Load and keep the stack', drop: 'Load and drop the stack' };
      const answer =
        stack.length > 1 ? await ask(`${describeStack(target)} Loading ${name} ejects ${stack[0]}.`, answers) : 'drop';
      return answer && ['load', { tape: name, drive, keepStack: answer === 'keep', expected: stack }];
    },
  };
}

function driveChoice({ name }, drives, page) {
  const chosen = page.chosenDrives.get(name);
  const option = (value, text) => keyed(element('option', { value, selected: value === chosen }, text), value);
  const options = drives.map(({ drive, name: device, stack: [tape] }) =>
    option(drive, `${device} (${tape ? `ejects ${tape}` : 'empty'})`),
  );
  const onchange = ({ target: { value } }) => {
    if (value === '') page.chosenDrives.delete(name);
    else page.chosenDrives.set(name, Number(value));
    page.render();
  };
  return element('select', { ariaLabel: `Drive for ${name}`, onchange }, option('', 'Choose a drive'), ...options);
}

function tapeCard(tape, drives, page) {
  const mayLoad = page.status.viewer.right === 'write' && tape.drive === null && drives.length > 0;
  const controls = [
    mayLoad && drives.length > 1 && driveChoice(tape, drives, page),
    mayLoad && actionButton(loading(tape, drives, page), page),
    actionButton(protecting(tape), page),
    filesButton(tape, page),
  ];
  const heading = element(
    'div',
    { className: 'heading' },
    element('strong', {}, tape.name),
    element('span', { className: 'muted' }, notesOn(tape, page.status)),
    element('div', { className: 'controls' }, ...controls),
  );
  const summary = element(
    'div',
    { className: tape.problem ? 'alert' : 'muted' },
    tape.problem ?? usage(tape),
    tape.unfinished && element('span', { className: 'alert' }, '. The last file is unfinished.'),
  );
  const card = { className: 'tape', role: 'group', ariaLabel: `Tape ${tape.name}`, tabIndex: -1 };
  return keyed(element('div', card, heading, tapeBar(tape), summary, fileList(tape, page)), tape.name);
}

/** @type {(page: import('./page.js').Page) => HTMLElement[]} */
export function tapeCards(page) {
  const drives = page.status.drives.filter(({ stack }) => stack);
  return page.status.tapes.map((tape) => tapeCard(tape, drives, page));
}
