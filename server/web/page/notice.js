// The one error that the page shows. It goes away with its cause.
import { find } from './elements.js';
import { sentence } from './format.js';

let isOver;

/**
 * `endsWith` is called with each later status, and says whether the cause has gone.
 * @type {(text: string, endsWith?: (status: object) => boolean) => void}
 */
export function showError(text, endsWith) {
  const shown = text && sentence(text);
  // A screen reader would say the same text again.
  if (find('#message').textContent !== shown) find('#message').textContent = shown;
  isOver = endsWith;
}

export function clearError() {
  if (document.activeElement === find('#dismiss')) {
    find(find('main').hidden ? '#token' : 'main').focus({ preventScroll: true });
  }
  showError('');
}

/** @type {(status: object) => void} */
export function reviewError(status) {
  if (isOver?.(status)) clearError();
}

/**
 * Tells a screen reader of a success, which others see in the page itself.
 * @type {(text: string) => void}
 */
export function announce(text) {
  find('#done').textContent = text;
}

find('#dismiss').onclick = clearError;
