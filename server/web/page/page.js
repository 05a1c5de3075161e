import { driveRows } from './drives.js';
import { find, update } from './elements.js';
import { libraryCard, realDriveCard } from './hardware.js';
import { Link } from './link.js';
import { announce, clearError, reviewError, showError } from './notice.js';
import { Rates } from './rates.js';
import { recentTransfers } from './recent.js';
import { tapeCards } from './tapes.js';

/**
 * What the parts of the page share. The viewer's choices are kept here, and not in elements that come and go.
 * @typedef {typeof page} Page
 */
const page = {
  link: new Link({ onStatus, onDown, onRefused }),
  status: undefined,
  /** Counts the times that the link has come back. */
  recoveries: 0,
  rates: new Rates(),
  chosenDrives: new Map(),
  fileLists: new Map(),
  showsAllRecent: false,
  render,
};
let shownAt;
let isDown = false;

function fillSection(selector, children) {
  update(find(selector), children);
  find(selector).closest('section').hidden = children.length === 0;
}

function render() {
  const { status } = page;
  if (!status) return;
  update(find('#drives'), driveRows(page));
  update(find('#recent'), recentTransfers(page));
  fillSection('#health', status.realDrives.map(realDriveCard));
  fillSection('#library', status.library ? [libraryCard(status.library)] : []);
  fillSection('#tapes', tapeCards(page));
  reviewError(status);
}

/** `trouble` is why the page is not live. */
function showConnection(trouble) {
  const age = shownAt ? `; what is shown is from ${shownAt.toLocaleTimeString()}` : '';
  const text = trouble ? `${trouble}${age}` : 'live';
  // A screen reader would say the same text again.
  if (find('#connection').textContent !== text) find('#connection').textContent = text;
  find('#connection').className = trouble ? 'alert' : 'good';
  find('main').classList.toggle('old', Boolean(trouble));
}

function showViewer({ name, right, hasToken }) {
  const rights = right === 'write' ? '' : ', view only';
  find('#viewer').textContent = hasToken ? `${name}${rights}` : '';
  find('#sign-out').hidden = !hasToken;
  if (!find('main').hidden) return;
  const wasTyping = !find('#login').hidden;
  clearError();
  find('#login').hidden = true;
  find('main').hidden = false;
  if (wasTyping) find('main').focus({ preventScroll: true });
}

function onStatus(status) {
  if (isDown) page.recoveries++;
  isDown = false;
  showViewer(status.viewer);
  if (status.error) return showConnection(status.error);
  shownAt = new Date();
  showConnection();
  page.status = status;
  page.rates.note(status);
  return render();
}

function onDown(state, cause) {
  isDown = true;
  showConnection(state);
  if (cause) showError(cause, () => !isDown);
}

/** Nothing of the last user's stays in the page. */
function onRefused(reason) {
  Object.assign(page, { status: undefined, chosenDrives: new Map(), fileLists: new Map() });
  shownAt = undefined;
  find('dialog').close();
  for (const id of ['drives', 'recent', 'health', 'library', 'tapes', 'connection', 'viewer', 'question']) {
    find(`#${id}`).replaceChildren();
  }
  announce('');
  showError(reason);
  find('main').hidden = true;
  find('#sign-out').hidden = true;
  find('#login').hidden = false;
  find('#token').focus();
}

find('#login').onsubmit = (event) => {
  event.preventDefault();
  clearError();
  page.link.signIn(find('#token').value.trim());
  find('#token').value = '';
};
find('#sign-out').onclick = () => {
  page.link.signOut();
  onRefused('');
};
page.link.connect();
