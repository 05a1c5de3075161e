// The image's health check: asks the server's HTTP listener, or else sees that its first one takes a connection.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { reasonOf } from '../shared/system/errors.js';

async function isHealthy(): Promise<boolean> {
  const text = readFileSync(process.env.TAPEWIRE_SERVE_URLS_FILE ?? '', 'utf8');
  const urls = text.trim().replaceAll('0.0.0.0', '127.0.0.1').replaceAll('[::]', '[::1]').split('\n');
  const websocketUrl = urls.find((url) => url.startsWith('ws:'));
  if (websocketUrl) {
    const response = await fetch(`${websocketUrl.replace('ws', 'http')}/healthz`);
    return response.ok;
  }
  const [first = ''] = urls;
  const { hostname, port } = new URL(first);
  await once(connect(Number(port), hostname.replace(/^\[|\]$/g, '')), 'connect');
  return true;
}

try {
  process.exit((await isHealthy()) ? 0 : 1);
} catch (error) {
  console.error(reasonOf(error));
  process.exit(1);
}
