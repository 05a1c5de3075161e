import { TapeError, throwIfAborted } from '../../../shared/system/errors.js';
import { isTransient, mayBeOldKeys, outageError, refusalError, regionNamedBy } from './failures.js';
import { Retrier } from './retrier.js';
import { loadSdk, renewSdk, type Sdk } from './sdk.js';

/** One attempt at a request. */
export type Send<T> = (sdk: Sdk, abortSignal: AbortSignal) => Promise<T>;

export interface RequestOptions {
  signal?: AbortSignal | undefined;
  /** Tidying is not repeated, and its failure says nothing about the store. */
  isTidying?: boolean;
}

/** A request that hangs is given up early enough to be made twice more. */
const SILENCES_PER_TIMEOUT = 3;
/** A healthy but busy store may be silent for this long. */
const MIN_SILENCE_MS = 3000;

/** Sends a bucket's requests. It learns the region and renewed keys from refusals, and words the failures. */
export class Requester {
  private readonly retrier: Retrier;
  private loading: Promise<Sdk> | undefined;
  private renewed: Sdk | undefined;

  constructor(
    private readonly url: string,
    private readonly timeoutMs: number,
  ) {
    this.retrier = new Retrier(timeoutMs);
  }

  async request<T>(send: Send<T>, { signal, isTidying }: RequestOptions = {}): Promise<T> {
    let place = this.url;
    try {
      this.loading ??= loadSdk(Math.max(MIN_SILENCE_MS, this.timeoutMs / SILENCES_PER_TIMEOUT));
      const first = await this.loading;
      if (first.gateway) place = `${this.url} at ${first.gateway}`;
      return await this.withRenewals(first, send, isTidying ? new Retrier(0) : this.retrier, signal);
    } catch (error) {
      throwIfAborted(signal);
      if (error instanceof TapeError) throw error;
      throw isTransient(error) ? outageError(error, place) : refusalError(error, place);
    }
  }

  /** A request is sent again once for the region, and once for the keys. */
  private async withRenewals<T>(first: Sdk, send: Send<T>, retrier: Retrier, signal?: AbortSignal): Promise<T> {
    const causes = new Set<'region' | 'keys'>();
    for (;;) {
      const sdk = this.renewed ?? first;
      try {
        return await retrier.repeat((abortSignal) => send(sdk, abortSignal), signal);
      } catch (error) {
        if (error instanceof TapeError || isTransient(error)) throw error;
        const region = regionNamedBy(error) ?? sdk.place.region;
        // Mistyped keys are refused in many ways, so every refusal renews. Requests that fail together share that.
        if (sdk === (this.renewed ?? first)) this.renewed = renewSdk(sdk, region);
        const cause = region === sdk.place.region ? 'keys' : 'region';
        if (causes.has(cause) || (cause === 'keys' && !mayBeOldKeys(error))) throw error;
        causes.add(cause);
      }
    }
  }
}
