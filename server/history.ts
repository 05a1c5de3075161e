import type { SessionEvent, TakenTurn } from '../session/host.js';
import { Job, verdictOn, type JobFacts, type Verdict, type Who } from './jobs.js';

export interface EndedJob extends JobFacts, Verdict {
  id: number;
  ended: string;
  /** How often the same open was refused for the same reason, if more than once. */
  times?: number;
}

const MAX_ENDED_JOBS = 100;
/** Refusals cost a client nothing, and must not push the night's backups out. */
const MAX_REFUSALS = 30;
/** A client chooses the names that it is refused, and the reasons may repeat them. */
const MAX_TEXT_LENGTH = 300;

const CRASHED: Verdict = { outcome: 'cut off', reason: 'the server died, at this time or a little later' };

type Refusal = Extract<SessionEvent, { type: 'refusal' }>;

const isSameRefusal = (a: EndedJob, b: EndedJob): boolean =>
  (['outcome', 'user', 'peer', 'device', 'reason'] as const).every((field) => a[field] === b[field]);

function endOf({ id, facts }: Job, { outcome, reason }: Verdict): EndedJob {
  return { id, ...facts, ended: new Date().toISOString(), outcome, reason: reason?.slice(0, MAX_TEXT_LENGTH) };
}

/** The jobs that are running, and how the last ones ended. Each session has a `Who` of its own. */
export class History {
  readonly running = new Map<Who, Job>();
  /** Newest first. */
  ended: EndedJob[] = [];
  onChange = (): void => undefined;
  /** A session that waits for a busy drive is refused many times, and that is no failure once it gets in. */
  private readonly waiting = new WeakMap<Who, EndedJob>();
  private lastId = 0;

  /** What the list must be if the server dies now. */
  get afterCrash(): EndedJob[] {
    const writers = [...this.running.values()].filter(({ hasOpenedToWrite }) => hasOpenedToWrite);
    return [...writers.map((job) => endOf(job, CRASHED)), ...this.ended];
  }

  /** Takes the list of an earlier server, before any job has run. */
  restore(earlier: EndedJob[]): void {
    this.ended = earlier.slice(0, MAX_ENDED_JOBS).map((job, i) => ({ ...job, id: -i }));
  }

  note(who: Who, event: SessionEvent): void {
    const job = this.running.get(who) ?? this.jobStartedBy(who, event);
    if (!job) return event.type === 'refusal' ? this.noteRefusal(who, event) : undefined;
    job.note(event);
    if (job.hasOpenedToWrite) this.onChange();
    const isOver = event.type === 'turn' ? event.isOver : event.type === 'close' && !job.turn;
    if (!isOver) return;
    this.running.delete(who);
    const { verdict } = job;
    if (verdict) this.add(endOf(job, verdict));
  }

  private jobStartedBy(who: Who, event: SessionEvent): Job | undefined {
    if (event.type === 'open') return this.start(who, event.transfer.name);
    return event.type === 'turn' && !event.isOver ? this.start(who, event.taken.name, event.taken) : undefined;
  }

  private start(who: Who, device: string, turn?: TakenTurn): Job {
    const refused = this.waiting.get(who);
    this.waiting.delete(who);
    if (refused?.device === device) this.ended = this.ended.filter((entry) => entry !== refused);
    const job = this.newJob(who, device, turn);
    this.running.set(who, job);
    return job;
  }

  private newJob(who: Who, device: string, turn?: TakenTurn): Job {
    this.lastId++;
    return new Job(this.lastId, who, device.slice(0, MAX_TEXT_LENGTH), turn);
  }

  private noteRefusal(who: Who, { name, access, error }: Refusal): void {
    if (name === undefined || access === undefined) return;
    const isWaiting = error.code === 'EBUSY';
    const ownEarlier = this.waiting.get(who);
    const entry = endOf(this.newJob(who, name), verdictOn('refused', error));
    // A refusal that another session has met must stay, even if this session gets in later.
    const candidates = this.ended.filter((other) => !isWaiting || other === ownEarlier);
    const earlier = candidates.find((other) => isSameRefusal(other, entry));
    if (earlier) {
      Object.assign(entry, { started: earlier.started, times: (earlier.times ?? 1) + 1 });
      this.ended = this.ended.filter((other) => other !== earlier);
    }
    this.add(entry);
    if (isWaiting) this.waiting.set(who, entry);
  }

  private add(entry: EndedJob): void {
    const all = [entry, ...this.ended];
    const surplus = all.filter(({ outcome }) => outcome === 'refused')[MAX_REFUSALS];
    this.ended = all.filter((each) => each !== surplus).slice(0, MAX_ENDED_JOBS);
    this.onChange();
  }
}
