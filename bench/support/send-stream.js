// FILE ADDRESS...: copies the file to each address at once with the library's streams, and prints each one's seconds.
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createWriteStream } from 'tapewire';

const [file, ...addresses] = process.argv.slice(2);
const start = performance.now();
const copy = async (address) => {
  await pipeline(
    createReadStream(file, { highWaterMark: 256 << 10 }),
    createWriteStream(address, { recordSize: 256 << 10 }),
  );
  return (performance.now() - start) / 1000;
};
console.log(JSON.stringify(await Promise.all(addresses.map(copy))));
