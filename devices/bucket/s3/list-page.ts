import type { ListObjectsV2CommandInput } from '@aws-sdk/client-s3';
import type { Headers, Sdk } from './sdk.js';

export interface ListedObject {
  key: string;
  etag: string;
  /** The object's age, by the store's own clock. */
  ageMs: number;
}

export interface Page {
  objects: ListedObject[];
  /** Set if the listing goes on. A page may be empty even then, as in a bucket with many delete markers. */
  token: string | undefined;
}

/** Asks for one page of a listing. Its keys are whole, with the prefix. */
export async function listPage(
  { commands, client }: Sdk,
  input: ListObjectsV2CommandInput,
  abortSignal: AbortSignal,
): Promise<Page> {
  const command = new commands.ListObjectsV2Command(input);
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
    key: Key,
    etag: ETag,
    ageMs: storeTime - (LastModified?.getTime() ?? storeTime),
  }));
  return { objects, token: page.IsTruncated ? page.NextContinuationToken : undefined };
}
