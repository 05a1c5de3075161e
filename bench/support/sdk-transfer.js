// The AWS SDK's own parallel transfer, with its defaults. As a program: put|get|delete FILE AT_ONCE. Prints its seconds.
import { open } from 'node:fs/promises';
import { DeleteObjectCommand, GetObjectCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';

const PART_BYTES = 8 << 20;
const [action, path, atOnce] = process.argv.slice(2);
const client = new S3Client({ forcePathStyle: true });
const file = await open(path);
const parts = Math.ceil((await file.stat()).size / PART_BYTES);
const located = (part) => ({ Bucket: 'test', Key: `peer/${part}` });

const ACTIONS = {
  async put(part, memory) {
    const { bytesRead } = await file.read(memory, 0, PART_BYTES, part * PART_BYTES);
    await client.send(new PutObjectCommand({ ...located(part), Body: memory.subarray(0, bytesRead) }));
  },
  async get(part) {
    const { Body } = await client.send(new GetObjectCommand(located(part)));
    await Body.transformToByteArray();
  },
  delete: (part) => client.send(new DeleteObjectCommand(located(part))),
};

const waiting = Array.from({ length: parts }, (_, part) => part);
async function work() {
  const memory = Buffer.allocUnsafeSlow(PART_BYTES);
  while (waiting.length > 0) await ACTIONS[action](waiting.shift(), memory);
}

const start = performance.now();
await Promise.all(Array.from({ length: Number(atOnce) }, work));
console.log((performance.now() - start) / 1000);
await file.close();
