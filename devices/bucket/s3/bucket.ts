// The four requests that a store must answer: get, put, list and delete. Keys are relative to the prefix.
import { createHash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { formatStoreUrl, type StoreLocation } from '../../../shared/device/store-url.js';
import { hasCode, TapeError, throwIfAborted } from '../../../shared/system/errors.js';
import { noteShortLived } from '../../../shared/system/young-garbage.js';
import { isTransient, nameOf, outageError, refusalError, statusOf } from './failures.js';
import { Retrier } from './retrier.js';
import { loadSdk, type Sdk } from './sdk.js';

export interface ListedObject {
  key: string;
  etag: string;
  /** The object's age, by the store's own clock. */
  ageMs: number;
}

interface Headers {
  headers: Record<string, string>;
}

const PRECONDITION_FAILED = 412;
const NOT_IMPLEMENTED = 501;
/** A request that hangs is given up early enough to be made twice more. */
const SILENCES_PER_TIMEOUT = 3;
/** A healthy but busy store may be silent for this long. */
const MIN_SILENCE_MS = 3000;

/** The options of `pMap` for many small requests. */
export const PARALLEL_REQUESTS = { concurrency: 16 };

/** The store has refused a write at its only attempt, so the object is sure never to appear. */
export class WriteRefused extends TapeError {}

export function sha256Of(data: Uint8Array | string): string {
  return createHash('sha256').update(data).digest('hex');
}

/** Copies as much of the body as fits into `target`, and returns the SHA-256 of all of it. */
async function receive(body: Readable, target: Buffer): Promise<string> {
  const hash = createHash('sha256');
  let filled = 0;
  // Iterating would join the waiting chunks first, which is one more copy of everything.
  body.on('data', (chunk: Buffer) => {
    hash.update(chunk);
    filled += chunk.copy(target, filled);
    noteShortLived(chunk.length);
  });
  await finished(body);
  return hash.digest('hex');
}

export class Bucket {
  readonly url: string;
  private readonly name: string;
  private readonly root: string;
  private readonly retrier: Retrier;
  private sdk: Promise<Sdk> | undefined;

  constructor(
    location: StoreLocation,
    private readonly timeoutMs: number,
  ) {
    this.url = formatStoreUrl(location);
    this.name = location.bucket;
    this.root = location.prefix === '' ? '' : `${location.prefix}/`;
    this.retrier = new Retrier(timeoutMs);
  }

  /** Returns undefined if there is no such object. */
  getText(key: string): Promise<string | undefined> {
    return this.get(key, async (body) => Buffer.concat(await body.toArray()).toString());
  }

  /** Returns the object's SHA-256, or undefined if there is no such object. */
  getInto(key: string, target: Buffer, signal?: AbortSignal): Promise<string | undefined> {
    return this.get(key, (body) => receive(body, target), signal);
  }

  /** The store checks the body against its SHA-256. */
  async put(key: string, body: Buffer, sha256 = sha256Of(body), signal?: AbortSignal): Promise<void> {
    await this.request(({ commands, client }, abortSignal) => {
      const command = new commands.PutObjectCommand({ ...this.locate(key), Body: body });
      // With this header, the SDK does not compute the same sum again for its signature.
      command.middlewareStack.add(
        (next) => (call) => {
          (call.request as Headers).headers['x-amz-content-sha256'] = sha256;
          return next(call);
        },
        { step: 'build' },
      );
      return client.send(command, { abortSignal });
    }, signal);
  }

  /** Returns false if the key is taken, possibly by an earlier attempt of this very call. */
  async putIfNew(key: string, text: string): Promise<boolean> {
    const input = { ...this.locate(key), Body: text, ContentType: 'application/json', IfNoneMatch: '*' };
    let attempts = 0;
    const attempt = async ({ commands, client }: Sdk, abortSignal: AbortSignal): Promise<boolean> => {
      attempts++;
      try {
        await client.send(new commands.PutObjectCommand(input), { abortSignal });
        return true;
      } catch (error) {
        if (statusOf(error) === PRECONDITION_FAILED) return false;
        throw statusOf(error) === NOT_IMPLEMENTED ? this.noConditionsError('refuses') : error;
      }
    };
    return this.request(attempt).catch((error: TapeError) => {
      throw attempts === 1 && hasCode(error, 'EACCES') ? new WriteRefused(error.code, error.reason) : error;
    });
  }

  /** Lists the objects in the order of their keys, a page at a time. */
  async *list(folder: string, after?: string): AsyncGenerator<ListedObject[]> {
    let token: string | undefined;
    do {
      const page = await this.listPage(folder, after, token);
      yield page.objects;
      token = page.token;
    } while (token !== undefined);
  }

  /** Deletes up to 1,000 objects. */
  async remove(keys: string[]): Promise<void> {
    if (keys.length === 0) return;
    await this.request(async ({ commands, client }, abortSignal) => {
      const Objects = keys.map((key) => ({ Key: this.root + key }));
      const command = new commands.DeleteObjectsCommand({ Bucket: this.name, Delete: { Objects, Quiet: true } });
      // Older stores insist on this sum, which the SDK no longer sends.
      command.middlewareStack.add(
        (next) => (call) => {
          const request = call.request as Headers & { body: string };
          request.headers['content-md5'] = createHash('md5').update(request.body).digest('base64');
          return next(call);
        },
        { step: 'build' },
      );
      const { Errors: errors = [] } = await client.send(command, { abortSignal });
      const failed = errors.find(({ Code }) => Code !== 'NoSuchKey');
      if (failed) throw Object.assign(new Error('an object was not deleted'), { name: failed.Code });
    });
  }

  noConditionsError(behaviour: 'ignores' | 'refuses'): TapeError {
    const danger = 'so two servers could write one tape; use a store that honours If-None-Match';
    return new TapeError('ENOTSUP', `${this.url} ${behaviour} conditional writes, ${danger}`);
  }

  private locate(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.name, Key: this.root + key };
  }

  private get<T>(key: string, consume: (body: Readable) => Promise<T>, signal?: AbortSignal): Promise<T | undefined> {
    return this.request(async ({ commands, client }, abortSignal) => {
      try {
        const { Body } = await client.send(new commands.GetObjectCommand(this.locate(key)), { abortSignal });
        return await consume(Body as Readable);
      } catch (error) {
        // A bare 404 may come from a proxy that has lost its gateway, and says nothing about the object.
        if (nameOf(error) === 'NoSuchKey') return undefined;
        throw error;
      }
    }, signal);
  }

  private listPage(
    folder: string,
    after: string | undefined,
    token: string | undefined,
  ): Promise<{ objects: ListedObject[]; token: string | undefined }> {
    return this.request(async ({ commands, client }, abortSignal) => {
      const command = new commands.ListObjectsV2Command({
        Bucket: this.name,
        Prefix: this.root + folder,
        StartAfter: after === undefined ? undefined : this.root + after,
        ContinuationToken: token,
      });
      let storeTime = Date.now();
      command.middlewareStack.add(
        (next) => async (call) => {
          const result = await next(call);
          storeTime = Date.parse((result.response as Headers).headers.date ?? '') || storeTime;
          return result;
        },
        { step: 'build' },
      );
      const page = await client.send(command, { abortSignal });
      // Any web server may answer 200, and what it sends must not pass for an empty bucket.
      const isWhole = page.IsTruncated === false || page.NextContinuationToken !== undefined;
      if (!isWhole) throw Object.assign(new Error('the answer is no listing'), { name: 'BadListing' });
      const objects = (page.Contents ?? []).map(({ Key = '', ETag = '', LastModified }) => ({
        key: Key.slice(this.root.length),
        etag: ETag,
        ageMs: storeTime - (LastModified?.getTime() ?? storeTime),
      }));
      return { objects, token: page.IsTruncated ? page.NextContinuationToken : undefined };
    });
  }

  private async request<T>(send: (sdk: Sdk, signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    let place = this.url;
    try {
      this.sdk ??= loadSdk(Math.max(MIN_SILENCE_MS, this.timeoutMs / SILENCES_PER_TIMEOUT));
      const sdk = await this.sdk;
      if (sdk.gateway) place = `${this.url} at ${sdk.gateway}`;
      return await this.retrier.repeat((abortSignal) => send(sdk, abortSignal), signal);
    } catch (error) {
      throwIfAborted(signal);
      if (error instanceof TapeError) throw error;
      throw isTransient(error) ? outageError(error, place) : refusalError(error, place);
    }
  }
}
