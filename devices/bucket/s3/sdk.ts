// The only place that loads the AWS SDK, which takes a third of a second.
import type { IncomingMessage } from 'node:http';
import type * as S3 from '@aws-sdk/client-s3';
import { PlainAgent } from './plain-agent.js';
import { acknowledgeAtOnce } from './quick-ack.js';

interface Place {
  region: string;
  endpoint: string | undefined;
}

export interface Sdk {
  commands: typeof S3;
  client: S3.S3Client;
  /** The host and port of a gateway, or undefined for Amazon's own service. */
  gateway: string | undefined;
  place: Place;
}

export interface Headers {
  headers: Record<string, string>;
}

/** A gateway has no regions, but every signature names one. */
const DEFAULT_REGION = 'us-east-1';

/** Returns what the SDK finds in its own variables and files. */
async function configured({ S3Client }: typeof S3): Promise<Place> {
  const { config } = new S3Client();
  return {
    region: await config.region().catch(() => DEFAULT_REGION),
    endpoint: await config.serviceConfiguredEndpoint?.(),
  };
}

function hostOf(endpoint: string): string {
  const url = URL.parse(endpoint);
  if (url && ['http:', 'https:'].includes(url.protocol)) return url.host;
  throw Object.assign(new Error('the endpoint is no URL'), { name: 'BadEndpoint' });
}

function clientFor(
  { S3Client }: typeof S3,
  { region, endpoint }: Place,
  requestHandler: NonNullable<S3.S3ClientConfig['requestHandler']>,
): S3.S3Client {
  // The SDK hands this to its search for keys, which would otherwise read ~/.aws once in the life of the process.
  const keySearch = { ignoreCache: true };
  const client = new S3Client({
    ...keySearch,
    region,
    requestHandler,
    // Few gateways have a host name for each bucket.
    ...(endpoint && { endpoint, forcePathStyle: true }),
    // The SDK does not repeat a download that breaks off, and gives up within a second. Retrier does both jobs.
    maxAttempts: 1,
    // Every object carries a sum of ours, and some stores ignore or refuse the SDK's own.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    // Expect: 100-continue would cost a new connection and a round trip for each piece.
    expectContinueHeader: false,
  });
  client.middlewareStack.add(
    (next) => async (call) => {
      const result = await next(call);
      acknowledgeAtOnce((result.response as { body: IncomingMessage }).body);
      return result;
    },
    // This is the last place before the wire, where the body has not yet been waited for.
    { step: 'deserialize', priority: 'low' },
  );
  return client;
}

/** A request fails once its connection has been silent for `silenceMs`. */
export async function loadSdk(silenceMs: number): Promise<Sdk> {
  // The notice concerns releases of the SDK that this package does not take, and would reach a client's terminal.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const commands = await import('@aws-sdk/client-s3');
  const place = await configured(commands);
  const gateway = place.endpoint ? hostOf(place.endpoint) : undefined;
  const client = clientFor(commands, place, {
    connectionTimeout: silenceMs,
    socketTimeout: silenceMs,
    // Each drive bounds its own requests. A shared bound would let one drive's pieces delay another's lease.
    httpAgent: new PlainAgent({ keepAlive: true, maxSockets: Infinity }),
    httpsAgent: { maxSockets: Infinity },
  });
  return { commands, client, gateway, place };
}

/** Returns a client on the same connections that signs for `region`, and looks for its keys afresh. */
export function renewSdk(sdk: Sdk, region: string): Sdk {
  const place = { ...sdk.place, region };
  return { ...sdk, place, client: clientFor(sdk.commands, place, sdk.client.config.requestHandler) };
}
