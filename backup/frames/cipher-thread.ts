// node:crypto works on the calling thread, and the event loop is a backup's limit. So a large archive is encrypted and
// decrypted on a worker, which all jobs of the process share.
import { Worker } from 'node:worker_threads';
import { packageFile } from '../../shared/system/folders.js';
import { NONCE_BYTES, type ChunkCipher } from '../keys/chunk-cipher.js';
import { decryptBatch, encryptBatch, type ChunkBatch, type EncryptedBatch } from './chunk-batch.js';

export interface CipherTask extends Omit<ChunkBatch, 'bytes'> {
  encrypts: boolean;
  nonce: Uint8Array;
  fileKey: Uint8Array;
  bytes: Uint8Array;
}

export interface CipherReply {
  bytes: Uint8Array | undefined;
  sums: bigint[];
}

interface Thread {
  worker: Worker;
  waiting: { resolve: (reply: CipherReply) => void; reject: (error: unknown) => void }[];
}

/** These take about as long as the worker takes to start. */
const BATCHES_WITHOUT_THREAD = 32;

let thread: Thread | undefined;

/** A buffer comes from another thread as a plain array. */
export function bufferOver({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

function startThread(): Thread {
  // The flags of the user's own program, such as --input-type, may not suit a worker.
  const worker = new Worker(packageFile('dist/backup/frames/cipher-worker.js'), { execArgv: [] });
  const waiting: Thread['waiting'] = [];
  worker.on('message', (reply: CipherReply) => {
    waiting.shift()?.resolve(reply);
    if (waiting.length === 0) worker.unref();
  });
  worker.on('error', (error) => {
    thread = undefined;
    for (const { reject } of waiting.splice(0)) reject(error);
  });
  return { worker, waiting };
}

function onThread(task: CipherTask): Promise<CipherReply> {
  thread ??= startThread();
  const { worker, waiting } = thread;
  return new Promise((resolve, reject) => {
    worker.postMessage(task, [task.bytes.buffer as ArrayBuffer]);
    worker.ref();
    waiting.push({ resolve, reject });
  });
}

/** Encrypts or decrypts the batches of one archive. Each call takes its batch's memory, and returns it. */
export class BatchCipher {
  private batches = 0;

  constructor(private readonly cipher: ChunkCipher) {}

  async encrypt(batch: ChunkBatch): Promise<EncryptedBatch> {
    const task = this.taskFor(batch, true);
    if (!task) return encryptBatch(batch, this.cipher);
    const { bytes, sums } = await onThread(task);
    return { bytes: bufferOver(bytes!), sums };
  }

  async decrypt(batch: ChunkBatch): Promise<Buffer | undefined> {
    const task = this.taskFor(batch, false);
    if (!task) return decryptBatch(batch, this.cipher);
    const { bytes } = await onThread(task);
    return bytes && bufferOver(bytes);
  }

  /** Returns undefined for a batch that is not worth the thread. */
  private taskFor(batch: ChunkBatch, encrypts: boolean): CipherTask | undefined {
    const { header, fileKey } = this.cipher;
    this.batches++;
    if (!fileKey || this.batches <= BATCHES_WITHOUT_THREAD) return undefined;
    return { ...batch, encrypts, fileKey, nonce: new Uint8Array(header.subarray(-NONCE_BYTES)) };
  }
}
