// The page's link to the server: the stream of statuses, and single requests.
const LOCKED_OUT = 'there were too many failed logins from this address; try again in a minute';
const CLOSED = { unauthorized: 4401, lockedOut: 4429, wrongAndLockedOut: 4430 };
const TOO_MANY_REQUESTS = 429;
const RETRY_MS = 3000;
/** A status comes each second. */
const SILENT_MS = 5000;
const DEAD_MS = 15_000;
const LOCK_OUT_MS = 60_000;
const REQUEST_TIMEOUT_MS = 90_000;

/**
 * @typedef {object} Listener
 * @property {(status: object) => void} onStatus
 * @property {(state: string, cause?: string) => void} onDown
 * @property {(reason: string) => void} onRefused
 */

export class Link {
  token = sessionStorage.getItem('token') ?? '';
  #listener;
  #socket;
  #timers = [];
  /** Over TLS the server cannot say why it hangs up, so the page remembers that it was locked out. */
  #lockedOutUntil = 0;

  /** @param {Listener} listener */
  constructor(listener) {
    this.#listener = listener;
  }

  /** @param {string} token */
  signIn(token) {
    this.token = token;
    sessionStorage.setItem('token', token);
    this.connect();
  }

  signOut() {
    this.token = '';
    sessionStorage.removeItem('token');
    this.#hangUp();
  }

  connect() {
    this.#hangUp();
    const socket = new WebSocket(new URL('api/live', location.href.replace(/^http/, 'ws')));
    this.#socket = socket;
    socket.onopen = () => socket.send(this.token);
    socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    socket.onclose = (event) => this.#noteClose(event);
    this.#watch();
  }

  /**
   * Never rejects. A POST if there is a body.
   * @returns {Promise<{ error?: string, code?: string }>}
   */
  async request(path, body) {
    const options = {
      headers: { Authorization: `Bearer ${this.token}` },
      signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
    };
    try {
      const response = await fetch(path, { ...options, ...(body && { method: 'POST', body: JSON.stringify(body) }) });
      if (response.status !== TOO_MANY_REQUESTS) return await response.json();
      const error = await response.text();
      return error.includes('failed logins') ? { code: 'ERR_LOCKED_OUT', error: LOCKED_OUT } : { error: error.trim() };
    } catch {
      if (Date.now() < this.#lockedOutUntil) return { code: 'ERR_LOCKED_OUT', error: LOCKED_OUT };
      return { code: 'ERR_NO_ANSWER', error: 'the server does not answer' };
    }
  }

  #receive(status) {
    this.#lockedOutUntil = status.viewer.isLockedOut ? Date.now() + LOCK_OUT_MS : 0;
    this.#watch();
    this.#listener.onStatus(status);
  }

  /** A link that is cut somewhere on the way never closes by itself. */
  #watch() {
    this.#timers.forEach(clearTimeout);
    this.#timers = [
      setTimeout(() => this.#listener.onDown('no answer'), SILENT_MS),
      setTimeout(() => this.connect(), DEAD_MS),
    ];
  }

  #hangUp() {
    this.#timers.forEach(clearTimeout);
    if (this.#socket) Object.assign(this.#socket, { onmessage: null, onclose: null }).close();
    this.#socket = undefined;
  }

  async #noteClose({ code, reason }) {
    if (code === CLOSED.lockedOut || code === CLOSED.wrongAndLockedOut) this.#lockedOutUntil = Date.now() + LOCK_OUT_MS;
    if (code === CLOSED.unauthorized || code === CLOSED.wrongAndLockedOut) {
      const why = code === CLOSED.unauthorized ? reason : `that token is wrong, and ${LOCKED_OUT}`;
      const hadToken = this.token !== '';
      this.signOut();
      return this.#listener.onRefused(hadToken ? why : '');
    }
    this.#timers.forEach(clearTimeout);
    const socket = this.#socket;
    this.#timers = [setTimeout(() => this.connect(), RETRY_MS)];
    this.#listener.onDown('not connected');
    // A browser does not tell a page why a WebSocket was refused.
    const { code: cause, error } = await this.request('healthz');
    if (socket === this.#socket && cause === 'ERR_LOCKED_OUT') this.#listener.onDown('not connected', error);
  }
}
