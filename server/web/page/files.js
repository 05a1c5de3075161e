// The list of a tape's files. It is fetched when it is opened, and again when the tape has changed.
import { element, keyed, table } from './elements.js';
import { counted, sentence, size, time } from './format.js';

const KINDS = {
  backup: 'backup',
  tar: 'tar archive',
  dump: 'dump',
  cpio: 'cpio archive',
  compressed: 'compressed data',
  data: 'data',
};
const STATES = {
  whole: ['good', 'complete'],
  closed: ['muted', 'closed, contents not checked'],
  writing: ['good', 'being written'],
  'no filemark': ['alert', 'unfinished: its writer did not close it'],
  'no end': ['alert', 'unfinished, unless it goes on in another volume'],
  damaged: ['alert', 'damaged'],
};
const RETRY_MS = 10_000;

/** A tape that grows by the second is listed again only for each new file. */
const versionOf = ({ fileCount, writing, imageBytes, version }) => `${version} ${writing ? fileCount : imageBytes}`;

async function refresh(list, tape, page) {
  const before = list.befores.at(-1);
  const version = `${versionOf(tape)} ${before}`;
  const isDue = version !== list.version || (list.error && Date.now() > list.retryAt);
  if (!isDue || list.isLoading) return;
  list.isLoading = true;
  const query = new URLSearchParams({ tape: tape.name, ...(before && { before }) });
  const { error, files = [] } = await page.link.request(`api/files?${query}`);
  Object.assign(list, { version, error, files, isLoading: false, retryAt: Date.now() + RETRY_MS });
  page.render();
}

function fileRow({ number, kind, label, date, bytes, state, problems }, tape) {
  const [className, text] = problems > 0 ? ['alert', `problems with ${counted(problems, 'file')}`] : STATES[state];
  const grown = state === 'writing' && tape.writing ? (tape.files[number] ?? 0) : 0;
  const isEmpty = bytes === 0 && state === 'closed';
  const cells = [
    element('td', {}, `File ${number}`),
    element('td', {}, label || element('span', { className: 'muted' }, isEmpty ? 'empty' : `${KINDS[kind]}, no label`)),
    element('td', {}, time(date)),
    element('td', { className: 'amount' }, size(Math.max(bytes, grown))),
    element('td', { className }, !isEmpty && text),
  ];
  return keyed(element('tr', {}, ...cells), number);
}

function pagingButtons({ files, befores }, { name }, page) {
  const button = (label, turn) => {
    const onclick = () => {
      turn();
      page.render();
    };
    return keyed(element('button', { ariaLabel: `${label} of ${name}`, onclick }, label), label);
  };
  const first = files[0]?.number ?? 0;
  const buttons = [
    first > 0 && button('Earlier files', () => befores.at(-1) === first || befores.push(first)),
    befores.length > 0 && button('Later files', () => befores.pop()),
  ];
  return buttons.some(Boolean) && element('div', { className: 'controls' }, ...buttons);
}

function content({ files, error }, tape) {
  if (error) return element('p', { className: 'alert' }, sentence(`cannot list the files: ${error}`));
  if (!files) return element('p', { className: 'muted' }, 'Reading the labels…');
  if (files.length === 0) return element('p', { className: 'muted' }, 'There are no files.');
  return table(
    ['File', 'Label', 'Date', 'Size', 'State'],
    files.map((file) => fileRow(file, tape)),
  );
}

/** @type {(tape: object, page: import('./page.js').Page) => HTMLElement} */
export function filesButton({ name }, page) {
  const { fileLists } = page;
  const onclick = () => {
    if (!fileLists.delete(name)) fileLists.set(name, { befores: [] });
    page.render();
  };
  const properties = { ariaLabel: `Files of ${name}`, ariaExpanded: String(fileLists.has(name)), onclick };
  return keyed(element('button', properties, 'Files'), 'files');
}

/** @type {(tape: object, page: import('./page.js').Page) => HTMLElement | undefined} */
export function fileList(tape, page) {
  const list = page.fileLists.get(tape.name);
  if (!list) return undefined;
  void refresh(list, tape, page);
  const paging = list.files && pagingButtons(list, tape, page);
  return keyed(element('div', { className: 'files' }, content(list, tape), paging), 'files');
}
