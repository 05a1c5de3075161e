// The parts of the page that show real drives and their library.
import { element, keyed } from './elements.js';

export function tapeInRealDrive({ names, state, health }, library) {
  const barcode = library?.drives.find(({ device }) => device === names[0])?.barcode;
  if (state !== 'ready') return state ?? barcode ?? '';
  return barcode ?? health.cartridgeSerial ?? 'a cartridge';
}

export function realDriveCard({ names, state, checked, problem, facts, warnings }) {
  const asOf = checked && `${state}, as of ${new Date(checked).toLocaleString()}`;
  const rows = facts.flatMap(([topic, text]) => [element('dt', {}, topic), element('dd', {}, text)]);
  const card = element(
    'div',
    { className: 'card' },
    element(
      'div',
      { className: 'heading' },
      element('strong', {}, names.join(', ')),
      element('span', { className: 'muted' }, asOf ?? 'not yet asked'),
    ),
    ...warnings.map((text) => element('p', { className: 'alert' }, text)),
    problem && element('p', { className: 'muted' }, `It could not be asked just now: ${problem}.`),
    element('dl', {}, ...rows),
  );
  return keyed(card, names[0]);
}

function place(title, { full, barcode, cleaning }) {
  const content = full ? (barcode ?? 'no barcode') : 'empty';
  return element(
    'li',
    { className: full ? 'full' : 'muted' },
    element('small', { className: 'muted' }, cleaning ? `${title}, cleaning` : title),
    content,
  );
}

export function libraryCard({ changer, drives, slots, problem }) {
  const places = [
    ...drives.map((drive) => place(`drive ${drive.drive}${drive.device ? `, ${drive.device}` : ''}`, drive)),
    ...slots.map((slot) => place(`${slot.mailSlot ? 'mail slot' : 'slot'} ${slot.slot}`, slot)),
  ];
  const card = element(
    'div',
    { className: 'card' },
    element('strong', {}, changer),
    problem && element('p', { className: 'alert' }, problem),
    element('ul', { className: 'slots' }, ...places),
  );
  return keyed(card, changer);
}
