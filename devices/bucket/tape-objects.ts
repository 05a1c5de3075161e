import { TapeError } from '../../shared/system/errors.js';
import { OBJECT_NAME, type NameRange, type ObjectRef } from './manifest.js';
import { isIntact } from './object-sums.js';
import type { Bucket } from './s3/bucket.js';

/** Bytes can change in transit too, so one bad download does not prove that an object is damaged. */
const DOWNLOADS = 2;

/** The pieces and index pages of one tape. Each is written once, and never changed. */
export class TapeObjects {
  private readonly folder: string;

  constructor(
    private readonly bucket: Bucket,
    tape: string,
  ) {
    this.folder = `pieces/${tape}/`;
  }

  put({ name, sha256 }: ObjectRef, data: Buffer, signal: AbortSignal): Promise<void> {
    return this.bucket.put(this.folder + name, data, sha256, signal);
  }

  /** Fills `data`, which has the object's length. Rejects with `EIO` only if the object is damaged or missing. */
  async fetch(object: ObjectRef, data: Buffer, signal?: AbortSignal): Promise<void> {
    const key = this.folder + object.name;
    let length: number | undefined;
    for (let download = 0; download < DOWNLOADS; download++) {
      length = await this.bucket.getInto(key, data, signal);
      if (length === object.length && isIntact(object, data)) return;
    }
    const cause = `a piece of the tape is ${length === undefined ? 'missing' : 'damaged'} (${this.bucket.url}/${key})`;
    throw new TapeError('EIO', `${cause}; restore that object, or read again to go on after it`);
  }

  /** The name of the oldest object that is newer than `after`. */
  async firstAfter(after: string): Promise<string | undefined> {
    for await (const page of this.bucket.list(this.folder, this.folder + after)) {
      const first = page.map(({ key }) => key.slice(this.folder.length)).find((name) => OBJECT_NAME.test(name));
      if (first !== undefined) return first;
    }
    return undefined;
  }

  async sweep({ after, before }: NameRange): Promise<void> {
    const { bucket, folder } = this;
    for await (const page of bucket.list(folder, after === '' ? undefined : folder + after)) {
      const names = page.map(({ key }) => key.slice(folder.length)).filter((name) => OBJECT_NAME.test(name));
      const inRange = names.filter((name) => name > after && name < before);
      await bucket.remove(inRange.map((name) => folder + name));
      if (names.some((name) => name >= before)) return;
    }
  }
}
