// The buttons that change something, and the questions that they ask first.
import { element, find, keyed } from './elements.js';
import { announce, clearError, showError } from './notice.js';

const pending = new Set();

/**
 * @typedef {object} Action
 * @property {string} key Stays the same for a button whose label changes.
 * @property {string} label
 * @property {string} subject What the action is done to, as in "Load monday".
 * @property {(status: object) => string | undefined} obstacle Why the action cannot be done just now.
 * @property {() => Promise<[string, object] | undefined>} request The route and the body, or nothing to cancel.
 */

/** Resolves to the chosen answer's value, or to undefined. */
export function ask(question, answers) {
  const dialog = find('dialog');
  find('#question').textContent = question;
  find('#answers').replaceChildren(
    ...Object.entries(answers).map(([value, label]) => element('button', { value }, label)),
    element('button', { value: '', autofocus: true }, 'Cancel'),
  );
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue || undefined);
  });
}

/** The status may lag behind a refusal, so a cause has to be seen before it counts as gone. */
function onceGone(isThere) {
  let wasThere = false;
  return (status) => {
    wasThere ||= Boolean(isThere(status));
    return wasThere && !isThere(status);
  };
}

function endOf(code, { obstacle }, page) {
  if (code === 'ERR_LOCKED_OUT') return ({ viewer }) => !viewer.isLockedOut;
  if (code !== 'ERR_NO_ANSWER') return onceGone(obstacle);
  const { recoveries } = page;
  return () => page.recoveries > recoveries;
}

async function perform(action, page) {
  const title = `${action.label.toLowerCase()} ${action.subject}`;
  const obstacle = action.obstacle(page.status);
  if (obstacle) return showError(`cannot ${title}: ${obstacle}`, (status) => !action.obstacle(status));
  const [route, body] = (await action.request()) ?? [];
  if (!route) return undefined;
  const { error, code } = await page.link.request(`api/${route}`, body);
  if (!page.status) return undefined;
  if (error) return showError(`cannot ${title}: ${error}`, endOf(code, action, page));
  clearError();
  return announce(`Done: ${title}.`);
}

/**
 * A button that cannot act is not `disabled`, which would drop the focus. It says why when it is pressed.
 * @type {(action: Action, page: import('./page.js').Page) => HTMLElement | undefined}
 */
export function actionButton(action, page) {
  if (page.status.viewer.right !== 'write') return undefined;
  const ariaLabel = `${action.label} ${action.subject}`;
  const obstacle = action.obstacle(page.status);
  const onclick = async () => {
    if (pending.has(ariaLabel)) return;
    pending.add(ariaLabel);
    await perform(action, page).finally(() => pending.delete(ariaLabel));
  };
  const properties = { ariaLabel, ariaDisabled: String(Boolean(obstacle)), title: obstacle ?? '', onclick };
  return keyed(element('button', properties, action.label), action.key);
}
