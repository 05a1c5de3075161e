// The requests that change a bucket, with the sums that stores insist on. Keys are whole, with the prefix.
import { createHash } from 'node:crypto';
import type { DeleteObjectCommandInput, PutObjectCommandInput } from '@aws-sdk/client-s3';
import { nameOf } from './failures.js';
import type { Send } from './requester.js';
import type { Headers } from './sdk.js';

/** Returns the value of a Content-MD5 header. */
export function md5Of(data: Uint8Array | string): string {
  return createHash('md5').update(data).digest('base64');
}

export function putting(input: PutObjectCommandInput, sha256: string): Send<void> {
  return async ({ commands, client }, abortSignal) => {
    const command = new commands.PutObjectCommand(input);
    // With this header, the SDK does not compute the same sum again for its signature.
    command.middlewareStack.add(
      (next) => (call) => {
        (call.request as Headers).headers['x-amz-content-sha256'] = sha256;
        return next(call);
      },
      { step: 'build' },
    );
    await client.send(command, { abortSignal });
  };
}

export function deletingAll(bucket: string, keys: string[]): Send<void> {
  return async ({ commands, client }, abortSignal) => {
    const Objects = keys.map((Key) => ({ Key }));
    const command = new commands.DeleteObjectsCommand({ Bucket: bucket, Delete: { Objects, Quiet: true } });
    // Older stores insist on this sum, which the SDK no longer sends.
    command.middlewareStack.add(
      (next) => (call) => {
        const request = call.request as Headers & { body: string };
        request.headers['content-md5'] = md5Of(request.body);
        return next(call);
      },
      { step: 'build' },
    );
    const { Errors: errors = [] } = await client.send(command, { abortSignal });
    const failed = errors.find(({ Code }) => Code !== 'NoSuchKey');
    if (failed) throw Object.assign(new Error('an object was not deleted'), { name: failed.Code });
  };
}

export function deletingOne(input: DeleteObjectCommandInput): Send<void> {
  return async ({ commands, client }, abortSignal) => {
    try {
      await client.send(new commands.DeleteObjectCommand(input), { abortSignal });
    } catch (error) {
      if (nameOf(error) !== 'NoSuchKey') throw error;
    }
  };
}
