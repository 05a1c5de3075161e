// One of the library's streams, timed as the SDK's transfer is. As a program: write|read ADDRESS FILE. Prints its seconds.
import { once } from 'node:events';
import { createReadStream as readFile } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createReadStream, createWriteStream } from 'tapewire';

const RECORD_BYTES = 256 << 10;
const [direction, address, file] = process.argv.slice(2);

// Loading the SDK is not part of the peer's time either.
if (address.startsWith('s3://')) await import('@aws-sdk/client-s3');

const start = performance.now();
if (direction === 'write') {
  const source = readFile(file, { highWaterMark: 4 * RECORD_BYTES });
  await pipeline(source, createWriteStream(address, { recordSize: RECORD_BYTES }));
} else {
  await once(createReadStream(address).resume(), 'close');
}
console.log((performance.now() - start) / 1000);
