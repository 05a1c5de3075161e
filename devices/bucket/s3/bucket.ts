// The four requests that a store must answer: get, put, list and delete. Keys are relative to the prefix.
import { createHash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { PutObjectCommandInput } from '@aws-sdk/client-s3';
import pMap from 'p-map';
import { formatStoreUrl, type StoreLocation } from '../../../shared/device/store-url.js';
import { hasCode, TapeError } from '../../../shared/system/errors.js';
import { noteShortLived } from '../../../shared/system/young-garbage.js';
import { isTransient, nameOf, statusOf } from './failures.js';
import { listPage, type ListedObject } from './list-page.js';
import { Requester, type RequestOptions, type Send } from './requester.js';
import type { Sdk } from './sdk.js';
import { deletingAll, deletingOne, md5Of, putting } from './writes.js';

/** The quicker forms of a request. A store that lacks one gets the form that every store takes. */
type Form = 'x-amz-checksum-sha256' | 'DeleteObjects';

const PRECONDITION_FAILED = 412;
const NOT_IMPLEMENTED = 501;

/** The options of `pMap` for many small requests. */
export const PARALLEL_REQUESTS = { concurrency: 16 };

/** The store has refused every attempt at a write, so the object is sure never to appear. */
export class WriteRefused extends TapeError {}

/** The store does not honour conditional writes, so no lease can be had in it. */
export class NoConditions extends TapeError {}

export function sha256Of(data: Uint8Array | string): string {
  return createHash('sha256').update(data).digest('hex');
}

/** Copies as much of the body as fits into `target`, and returns the length of all of it. */
async function receive(body: Readable, target: Buffer): Promise<number> {
  let length = 0;
  // Iterating would join the waiting chunks first, which is one more copy of everything.
  body.on('data', (chunk: Buffer) => {
    if (length < target.length) chunk.copy(target, length);
    length += chunk.length;
    noteShortLived(chunk.length);
  });
  await finished(body);
  return length;
}

export class Bucket {
  readonly url: string;
  /** Set once the store has given an object of ours a version. */
  hasVersions = false;
  private readonly name: string;
  private readonly root: string;
  private readonly requester: Requester;
  private readonly lacks = new Set<Form>();

  constructor(location: StoreLocation, timeoutMs: number) {
    this.url = formatStoreUrl(location);
    this.name = location.bucket;
    this.root = location.prefix === '' ? '' : `${location.prefix}/`;
    this.requester = new Requester(this.url, timeoutMs);
  }

  /** Returns undefined if there is no such object. */
  getText(key: string): Promise<string | undefined> {
    return this.get(key, async (body) => Buffer.concat(await body.toArray()).toString());
  }

  /** Returns the object's length, or undefined if there is no such object. */
  getInto(key: string, target: Buffer, signal?: AbortSignal): Promise<number | undefined> {
    return this.get(key, (body) => receive(body, target), signal);
  }

  /** The store checks the body against its SHA-256. */
  put(key: string, body: Buffer, sha256: string, signal: AbortSignal): Promise<void> {
    const putWith = (sum: Pick<PutObjectCommandInput, 'ChecksumSHA256' | 'ContentMD5'>): Promise<void> =>
      this.requester.request(putting({ ...this.locate(key), Body: body, ...sum }, sha256), { signal });
    // Object Lock needs one of these two sums on each PUT. The first is at hand already.
    return this.inEitherForm(
      'x-amz-checksum-sha256',
      () => putWith({ ChecksumSHA256: Buffer.from(sha256, 'hex').toString('base64') }),
      () => putWith({ ContentMD5: md5Of(body) }),
    );
  }

  putText(key: string, text: string, options?: RequestOptions): Promise<void> {
    return this.requester.request(putting(this.textInput(key, text), sha256Of(text)), options);
  }

  /** Returns false if the key is taken, possibly by an earlier attempt of this very call. */
  async putIfNew(key: string, text: string): Promise<boolean> {
    const input = { ...this.textInput(key, text), IfNoneMatch: '*' };
    let mayArrive = false;
    const attempt = async ({ commands, client }: Sdk, abortSignal: AbortSignal): Promise<boolean> => {
      try {
        const { VersionId } = await client.send(new commands.PutObjectCommand(input), { abortSignal });
        this.hasVersions ||= VersionId !== undefined;
        return true;
      } catch (error) {
        if (statusOf(error) === PRECONDITION_FAILED) return false;
        mayArrive ||= isTransient(error);
        throw statusOf(error) === NOT_IMPLEMENTED ? this.noConditionsError('refuses') : error;
      }
    };
    return this.requester.request(attempt).catch((error: TapeError) => {
      throw !mayArrive && hasCode(error, 'EACCES') ? new WriteRefused(error.code, error.reason) : error;
    });
  }

  /** Lists the objects in the order of their keys, a page at a time. */
  async *list(folder: string, after?: string): AsyncGenerator<ListedObject[]> {
    const range = { Prefix: this.root + folder, StartAfter: after === undefined ? undefined : this.root + after };
    let token: string | undefined;
    do {
      const input = { Bucket: this.name, ...range, ContinuationToken: token };
      const page = await this.requester.request((sdk, abortSignal) => listPage(sdk, input, abortSignal));
      yield page.objects.map((object) => ({ ...object, key: object.key.slice(this.root.length) }));
      token = page.token;
    } while (token !== undefined);
  }

  /** Deletes up to 1,000 objects. */
  async remove(keys: string[], options: RequestOptions = {}): Promise<void> {
    if (keys.length === 0) return;
    const { requester } = this;
    // Google's store lacks DeleteObjects, and Ceph denies it to keys that are limited to a prefix.
    await this.inEitherForm(
      'DeleteObjects',
      () =>
        requester.request(
          deletingAll(
            this.name,
            keys.map((key) => this.root + key),
          ),
          options,
        ),
      () => pMap(keys, (key) => requester.request(deletingOne(this.locate(key)), options), PARALLEL_REQUESTS),
    );
  }

  noConditionsError(behaviour: 'ignores' | 'refuses'): TapeError {
    const problem = `${this.url} ${behaviour} conditional writes, so two servers could write one tape`;
    const advice = this.hasVersions ? 'with this store, suspend versioning' : 'use a store that honours If-None-Match';
    return new NoConditions('ENOTSUP', `${problem}; ${advice}`);
  }

  private locate(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.name, Key: this.root + key };
  }

  private textInput(key: string, text: string): PutObjectCommandInput {
    return { ...this.locate(key), Body: text, ContentType: 'application/json', ContentMD5: md5Of(text) };
  }

  /** Stores refuse what they lack in many ways, so any refusal of the quicker form leads to the plain one. */
  private async inEitherForm(form: Form, quicker: () => Promise<void>, plain: () => Promise<unknown>): Promise<void> {
    try {
      if (!this.lacks.has(form)) return await quicker();
    } catch (error) {
      if (!hasCode(error, 'EACCES', 'ENXIO')) throw error;
    }
    await plain();
    this.lacks.add(form);
  }

  private get<T>(key: string, consume: (body: Readable) => Promise<T>, signal?: AbortSignal): Promise<T | undefined> {
    const attempt: Send<T | undefined> = async (sdk, abortSignal) => {
      try {
        const { Body } = await sdk.client.send(new sdk.commands.GetObjectCommand(this.locate(key)), { abortSignal });
        return await consume(Body as Readable);
      } catch (error) {
        // A bare 404 may come from a proxy that has lost its gateway, and says nothing about the object.
        if (nameOf(error) === 'NoSuchKey') return undefined;
        // Keys that may list only below the prefix are denied a missing object. A listing tells the two cases apart.
        if (nameOf(error) === 'AccessDenied' && (await this.isUnlisted(key, sdk, abortSignal))) return undefined;
        throw error;
      }
    };
    return this.requester.request(attempt, { signal });
  }

  private async isUnlisted(key: string, sdk: Sdk, abortSignal: AbortSignal): Promise<boolean> {
    const { Bucket, Key } = this.locate(key);
    const { objects, token } = await listPage(sdk, { Bucket, Prefix: Key }, abortSignal);
    return objects.length === 0 ? token === undefined : objects[0]!.key !== Key;
  }
}
