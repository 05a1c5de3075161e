// The other end of cipher-thread.ts. It answers tasks in the order in which they come.
import { parentPort } from 'node:worker_threads';
import { ageCipher } from '../keys/chunk-cipher.js';
import { decryptBatch, encryptBatch } from './chunk-batch.js';
import { bufferOver, type CipherReply, type CipherTask } from './cipher-thread.js';

function perform({ encrypts, nonce, fileKey, bytes, first, endsFile }: CipherTask): CipherReply {
  const cipher = ageCipher(bufferOver(nonce), fileKey);
  const batch = { bytes: bufferOver(bytes), first, endsFile };
  return encrypts ? encryptBatch(batch, cipher) : { bytes: decryptBatch(batch, cipher), sums: [] };
}

parentPort?.on('message', (task: CipherTask) =>
  parentPort?.postMessage(perform(task), [task.bytes.buffer as ArrayBuffer]),
);
