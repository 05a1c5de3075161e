import type { Choice, ChoiceOptions } from '../member-choice.js';
import { pathFrom } from '../system/paths.js';
import type { DestinationOptions } from './destination.js';

/**
 * Keeps a worker for each folder that members are chosen for. All are made at once, so that a missing folder stops the
 * work early.
 */
export class PerFolder<Worker> {
  private readonly workers = new Map<string | undefined, Worker>();

  constructor(
    private readonly options: DestinationOptions & ChoiceOptions,
    private readonly make: (cwd: string | undefined) => Worker,
  ) {
    const { members = [] } = options;
    if (members.length === 0) this.workerFor({ cwd: undefined });
    for (const member of members) this.workerFor({ cwd: typeof member === 'string' ? undefined : member.cwd });
  }

  get all(): Worker[] {
    return [...this.workers.values()];
  }

  workerFor({ cwd }: Choice): Worker {
    const known = this.workers.get(cwd);
    if (known) return known;
    const worker = this.make(cwd === undefined ? this.options.cwd : pathFrom(this.options.cwd, cwd));
    this.workers.set(cwd, worker);
    return worker;
  }
}
