import { rawTcp } from './wire.js';

/** Logs in as a stock client would, and sends each request once the last has been answered. */
export async function stockSession(server, ...requests) {
  const wire = rawTcp(server.port('tcp'));
  for (const request of [`T${server.token}\n`, ...requests]) await wire.ask(request);
  return wire;
}

/** Asks a server's HTTP API, with a POST if there is a body. The answer has the status and the JSON's fields. */
export async function askApi(server, path, { body, token = server.token } = {}) {
  const request = { headers: { Authorization: `Bearer ${token}` }, method: body ? 'POST' : 'GET' };
  const url = `${server.urls.ws.replace('ws', 'http')}/api/${path}`;
  const response = await fetch(url, { ...request, body: body && JSON.stringify(body) });
  return { status: response.status, ...(await response.json()) };
}
