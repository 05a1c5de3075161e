import { element, keyed, update } from './elements.js';
import { libraryCard, realDriveCard, tapeInRealDrive } from './hardware.js';

const UNAUTHORIZED = 4401;
const RETRY_MS = 3000;
const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
const find = (selector) => document.querySelector(selector);

let token = sessionStorage.getItem('token') ?? '';
let previous;

function size(bytes) {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const amount = Number((bytes / 1024 ** power).toFixed(power ? 1 : 0));
  return `${amount} ${UNITS[power]}`;
}

async function act(action, body) {
  const request = { method: 'POST', headers: { Authorization: `Bearer ${token}` }, body: JSON.stringify(body) };
  const { error = '' } = await fetch(`api/${action}`, request).then(
    (response) => response.json(),
    () => ({ error: 'the server does not answer' }),
  );
  find('#message').textContent = error && `Cannot ${action}: ${error}.`;
}

const button = (label, action, body, disabled) =>
  element('button', { disabled, onclick: () => act(action, body()) }, label);

function bufferLine({ buffer }) {
  if (!buffer) return undefined;
  const stops = `${buffer.stops} ${buffer.stops === 1 ? 'stop' : 'stops'}`;
  const meter = element('progress', { max: buffer.size, value: buffer.fill, ariaLabel: 'Drive buffer' });
  return element(
    'div',
    { className: 'muted' },
    meter,
    ` ${size(buffer.fill)} of ${size(buffer.size)} buffered, ${stops}`,
  );
}

function holdLine({ heldUntil }) {
  if (!heldUntil) return undefined;
  const time = new Date(heldUntil).toLocaleTimeString();
  return element('div', { className: 'alert' }, `The link is lost. It is held for the client until ${time}.`);
}

function driveRow({ name, drive, cartridge = '' }, transfer, status) {
  const [tape, ...waiting] = status.tapes
    .filter((held) => drive !== null && held.drive === drive)
    .sort((a, b) => b.loaded - a.loaded);
  const before = previous?.transfers.find(({ device, peer }) => device === transfer?.device && peer === transfer.peer);
  const rate = before && (1000 * Math.max(0, transfer.bytes - before.bytes)) / (status.clock - previous.clock);
  const cells = [
    element('td', {}, name),
    element(
      'td',
      {},
      tape?.name ?? (drive === null ? cartridge : 'empty'),
      waiting.length > 0 && element('span', { className: 'muted' }, ` and ${waiting.length} waiting`),
    ),
    transfer
      ? element(
          'td',
          {},
          `${transfer.user} at ${transfer.peer}, ${transfer.access}`,
          holdLine(transfer),
          bufferLine(transfer),
        )
      : element('td', { className: 'muted' }, 'idle'),
    element('td', { className: 'number' }, transfer && size(transfer.bytes)),
    element('td', { className: 'number' }, before && `${size(rate)}/s`),
    element('td', {}, tape && button('Unload', 'unload', () => ({ drive }), Boolean(transfer))),
  ];
  return keyed(element('tr', {}, ...cells), name);
}

function tapeBar({ files, room, writing }) {
  const total = files.reduce((sum, bytes) => sum + bytes, room ?? 0) || 1;
  const segments = files.map((bytes, i) => {
    const segment = element('div', {
      className: writing && i === files.length - 1 ? 'file writing' : 'file',
      title: `File ${i}: ${size(bytes)}`,
    });
    segment.style.width = `${(100 * bytes) / total}%`;
    return segment;
  });
  return element('div', { className: 'bar' }, ...segments);
}

function usage({ files, fileCount, room, capacity }) {
  const used = files.reduce((sum, bytes) => sum + bytes, 0);
  const noun = fileCount === 1 ? 'file' : 'files';
  const where = capacity === null ? ' on the disk' : '';
  const left = room === null ? 'no limit' : `${size(room)} left${where}`;
  return `${fileCount} ${noun}, ${size(used)} used, ${left}`;
}

function tapeCard(tape, drives) {
  const { name, drive, writeProtected } = tape;
  const notes = [
    drive !== null && `${tape.loaded ? 'in' : 'waiting for'} /dev/rmt${drive}`,
    writeProtected && 'write-protected',
    tape.appendOnly && 'append-only',
  ];
  const choice = element(
    'select',
    { ariaLabel: `Drive for ${name}` },
    ...drives.map((option) => element('option', { value: option.drive }, option.name)),
  );
  const loading =
    drive === null && drives.length > 0
      ? [choice, button('Load', 'load', () => ({ tape: name, drive: Number(choice.value) }))]
      : [];
  const protection = button(
    writeProtected ? 'Unprotect' : 'Protect',
    writeProtected ? 'unprotect' : 'protect',
    () => ({ tape: name }),
    tape.writing,
  );
  const heading = element(
    'div',
    { className: 'heading' },
    element('strong', {}, name),
    element('span', { className: 'muted' }, notes.filter(Boolean).join(', ')),
    ...loading,
    protection,
  );
  return keyed(
    element(
      'div',
      { className: 'tape' },
      heading,
      tapeBar(tape),
      element('div', { className: 'muted' }, tape.problem ?? usage(tape)),
    ),
    name,
  );
}

/** A real drive gets one row, however many names it has. */
function distinctDrives({ drives, realDrives, library }) {
  return drives.flatMap((drive) => {
    const real = drive.drive === null ? realDrives.find(({ names }) => names.includes(drive.name)) : undefined;
    if (!real) return { ...drive, names: [drive.name] };
    if (real.names[0] !== drive.name) return [];
    return { ...drive, name: real.names.join(', '), names: real.names, cartridge: tapeInRealDrive(real, library) };
  });
}

function fillSection(selector, children) {
  update(find(selector), children);
  find(selector).closest('section').hidden = children.length === 0;
}

function render(status) {
  const drives = distinctDrives(status);
  const uses = (drive, transfer) =>
    drive.drive === null ? drive.names.includes(transfer.device) : drive.drive === transfer.drive;
  const files = status.transfers.filter((transfer) => !drives.some((drive) => uses(drive, transfer)));
  const driveRows = drives.map((drive) => {
    const transfer = status.transfers.find((candidate) => uses(drive, candidate));
    return driveRow(drive, transfer, status);
  });
  const fileRows = files.map((transfer) => driveRow({ name: transfer.device, drive: null }, transfer, status));
  update(find('#drives'), [...driveRows, ...fileRows]);
  const virtual = status.drives.filter(({ drive }) => drive !== null);
  fillSection('#health', status.realDrives.map(realDriveCard));
  fillSection('#library', status.library ? [libraryCard(status.library)] : []);
  fillSection(
    '#tapes',
    status.tapes.map((tape) => tapeCard(tape, virtual)),
  );
  previous = status;
}

function show({ loggedIn, connection = '' }) {
  find('#login').hidden = loggedIn;
  find('main').hidden = !loggedIn;
  find('#connection').textContent = connection;
}

function connect() {
  const socket = new WebSocket(new URL('api/live', location.href.replace(/^http/, 'ws')));
  socket.onopen = () => socket.send(token);
  socket.onmessage = ({ data }) => {
    const status = JSON.parse(data);
    show({ loggedIn: true, connection: status.error ?? 'live' });
    if (!status.error) render(status);
  };
  socket.onclose = ({ code, reason }) => {
    if (code !== UNAUTHORIZED) {
      find('#connection').textContent = 'not connected; what is shown is old';
      setTimeout(connect, RETRY_MS);
      return;
    }
    find('#message').textContent = token && reason;
    sessionStorage.removeItem('token');
    show({ loggedIn: false });
  };
}

find('#login').onsubmit = (event) => {
  event.preventDefault();
  token = find('#token').value.trim();
  sessionStorage.setItem('token', token);
  find('#message').textContent = '';
  connect();
};
connect();
