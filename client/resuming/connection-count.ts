// Decides how many connections a link should have. Only a trial with more distinguishes a full TCP or ssh window from a
// saturated network.
import { MIB } from '../../shared/text/sizes.js';

const MAX_TRIED_CONNECTIONS = 8;
/** Even OpenSSH's window of 2 MiB allows 400 MB/s at this distance. */
const MIN_ROUND_TRIP_MS = 5;
/** Usual windows are a little larger. A connection that moves less in a round trip is more likely on a narrow link. */
const LARGE_IN_FLIGHT = MIB;
const MIN_PERIOD_MS = 100;
/** Periods are judged in groups, since a single one may contain two bursts or none. */
const GROUP = 4;
const TRIAL_PERIODS = 5 * GROUP;
/** A rate that rises faster from one group to the next is still in TCP's slow start. */
const MAX_STEADY_RISE = 1.15;
const MIN_GAIN = 1.12;
/** If each connection keeps this share of the earlier rate, the windows are still the limit. */
const UNDIMINISHED = 0.85;
const FIRST_REST_MS = 30_000;
const LONGEST_REST_MS = 600_000;

export interface LinkSample {
  now: number;
  /** The bytes that have crossed the link, both ways together. */
  progress: number;
  roundTripMs: number;
  isBackedUp: boolean;
  connections: number;
  isConnecting: boolean;
}

interface Period {
  start: number;
  progress: number;
  samples: number;
  backedUp: number;
}

/** What the link did before it got more connections. */
interface Trial {
  connections: number;
  rate: number;
}

const mean = (rates: number[]): number => rates.reduce((sum, rate) => sum + rate, 0) / rates.length;

export class ConnectionCount {
  wanted = 1;
  private period: Period | undefined;
  /**
   * The rates of the latest periods with the current number of connections. Outside a trial, only periods in which the
   * link was backed up count.
   */
  private rates: number[] = [];
  private connections = 1;
  private trial: Trial | undefined;
  private restsUntil = 0;
  private restMs = FIRST_REST_MS;

  /** `firstStep` is the number to try when a single connection moves `LARGE_IN_FLIGHT` in a round trip. */
  constructor(private readonly firstStep: number) {}

  /** Call for each frame received. */
  note(sample: LinkSample): void {
    const { now, progress, roundTripMs, connections } = sample;
    if (connections !== this.connections) this.rates = [];
    this.connections = connections;
    const period = this.period ?? { start: now, progress, samples: 0, backedUp: 0 };
    this.period = period;
    period.samples++;
    if (sample.isBackedUp) period.backedUp++;
    if (now - period.start < Math.max(MIN_PERIOD_MS, roundTripMs)) return;
    this.period = { start: now, progress, samples: 0, backedUp: 0 };
    const rate = (progress - period.progress) / (now - period.start);
    this.rates = [...this.rates.slice(1 - TRIAL_PERIODS), rate];
    if (this.trial) this.goOnWith(this.trial, sample);
    else if (2 * period.backedUp > period.samples) this.considerMore(rate, sample);
    else this.rates = [];
  }

  private get recentRate(): number {
    return mean(this.rates.slice(-GROUP));
  }

  private get isSteady(): boolean {
    const earlier = this.rates.slice(-2 * GROUP, -GROUP);
    return earlier.length === GROUP && this.recentRate <= MAX_STEADY_RISE * mean(earlier);
  }

  private considerMore(rate: number, { now, roundTripMs, connections }: LinkSample): void {
    if (roundTripMs < MIN_ROUND_TRIP_MS || now < this.restsUntil || connections >= MAX_TRIED_CONNECTIONS) return;
    // Logins take several round trips, so they start before the first connection has reached its limit.
    if (connections === 1 && rate * roundTripMs >= LARGE_IN_FLIGHT) this.startTrial(this.firstStep, rate);
    else if (this.isSteady) this.startTrial(2 * connections, this.recentRate);
  }

  private startTrial(wanted: number, rate: number): void {
    this.wanted = Math.min(MAX_TRIED_CONNECTIONS, wanted);
    this.trial = { connections: this.connections, rate };
    this.rates = [];
  }

  private goOnWith(trial: Trial, { now, connections, isConnecting }: LinkSample): void {
    if (isConnecting) {
      if (connections === trial.connections) trial.rate = Math.max(trial.rate, mean(this.rates.slice(-2)));
      return;
    }
    const isUndiminished = this.recentRate / connections >= (UNDIMINISHED * trial.rate) / trial.connections;
    if (connections > trial.connections && this.rates.length >= GROUP && isUndiminished) {
      this.trial = undefined;
      return;
    }
    if (this.rates.length < TRIAL_PERIODS) return;
    if (mean(this.rates.slice(-3 * GROUP)) < MIN_GAIN * trial.rate) this.wanted = trial.connections;
    this.trial = undefined;
    this.restsUntil = now + this.restMs;
    this.restMs = Math.min(2 * this.restMs, LONGEST_REST_MS);
  }
}
