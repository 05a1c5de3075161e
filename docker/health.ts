// The image's health check: asks the server's HTTP listener, or else sees that its first one takes a connection.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { reasonOf } from '../shared/system/errors.js';

try {
  const text = readFileSync(process.env.TAPEWIRE_SERVE_URLS_FILE ?? '', 'utf8');
  const urls = text.trim().replaceAll('0.0.0.0', '127.0.0.1').replaceAll('[::]', '[::1]').split('\n');
  const http = urls.find((url) => url.startsWith('ws:'))?.replace('ws', 'http');
  const { hostname, port } = new URL(urls[0]!);
  if (!http) await once(connect(Number(port), hostname.replace(/^\[|\]$/g, '')), 'connect');
  process.exit(!http || (await fetch(`${http}/healthz`)).ok ? 0 : 1);
} catch (error) {
  console.error(reasonOf(error));
  process.exit(1);
}
