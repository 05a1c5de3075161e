// FEED FILE ADDRESS...: copies the file to each address at once with the library's streams, and prints each one's seconds.
import { createReadStream, openSync, readSync } from 'node:fs';
import { finished, pipeline } from 'node:stream/promises';
import { createWriteStream } from 'tapewire';

const RECORD = 256 << 10;
const [feed, file, ...addresses] = process.argv.slice(2);

const feeds = {
  pipeline: (output) => pipeline(createReadStream(file, { highWaterMark: RECORD }), output),
  /** As socat reads: into one buffer, again and again. */
  async buffer(output) {
    const fd = openSync(file);
    const buffer = Buffer.alloc(RECORD);
    for (;;) {
      const count = readSync(fd, buffer);
      if (count === 0) break;
      await new Promise((resolve) => output.write(buffer.subarray(0, count), resolve));
    }
    await finished(output.end());
  },
};

const start = performance.now();
const copy = async (address) => {
  await feeds[feed](createWriteStream(address, { recordSize: RECORD }));
  return (performance.now() - start) / 1000;
};
console.log(JSON.stringify(await Promise.all(addresses.map(copy))));
