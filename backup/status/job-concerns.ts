// Which failures of jobs still count.
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { formatAge } from '../../shared/text/durations.js';
import type { JobKind, JobNote, NotedEnd, RunInCopy } from '../catalog/job-notes.js';
import { command, flaw, isPastMending, risk, type Concern, type Site } from './site.js';

/** Returns the runs that a verify has failed on, unless they are gone, known as damaged, or verified since. */
function unsettledRuns({ catalog, damage }: Site, { failedRuns = [], time }: NotedEnd): RunInCopy[] {
  return failedRuns.filter(({ run, copy }) => {
    const archives = catalog.copies.get(copy)?.find(run)?.archives ?? [];
    const isKnown = damage.some((known) => known.run === run && known.copy === copy);
    return !isKnown && archives.some(({ verified = 0 }) => verified <= time);
  });
}

/** Whether the job has failed or was killed, and nothing has made up for that. What a run lacks is told from the run. */
function isOpenFailure(site: Site, { kind, end, isRunning }: JobNote): boolean {
  if (kind === 'copy' && !site.plan.copies?.length) return false;
  if (!end) return !isRunning;
  if (end.status !== EXIT_FAILED || end.run !== undefined) return false;
  return end.failedRuns === undefined || unsettledRuns(site, end).length > 0;
}

/** A failure that casts doubt on the last good backup cannot be accepted. */
export function canAccept(site: Site, note: JobNote): boolean {
  const { kind, end, scope } = note;
  if (kind === 'backup' || !(isOpenFailure(site, note) || end?.alarmFailure)) return false;
  if (kind === 'copy' || end?.status !== EXIT_FAILED) return true;
  return end.failedRuns ? unsettledRuns(site, end).every((run) => isPastMending(site, run)) : scope.length > 0;
}

function stepAfter(site: Site, note: JobNote): string {
  const { kind, end, scope } = note;
  const [unsettled] = end ? unsettledRuns(site, end) : [];
  const again = `run ${command(site, kind, ...(unsettled ? ['--at', unsettled.run, '--copy', unsettled.copy] : scope))}`;
  const otherwise = canAccept(site, note) ? ['status', '--accept'] : unsettled && ['backup', '--level', '0'];
  return otherwise ? `${again}; or, if that is past mending, ${command(site, ...otherwise)}` : again;
}

export function* concernsOfJobs(site: Site, kind: JobKind): Generator<Concern> {
  for (const note of site.notes.filter((each) => each.kind === kind)) {
    const { end, log, started } = note;
    const which = `the ${kind} of ${formatAge(Date.now() - started)} ago`;
    const step = stepAfter(site, note);
    if (end?.alarmFailure) {
      yield flaw(`on-finish failed after ${which}: ${end.alarmFailure}`, `mend on-finish, and ${step}`);
    }
    if (!isOpenFailure(site, note)) continue;
    if (end) {
      yield risk(
        `${formatAge(Date.now() - end.time)} ago, ${end.summary}`,
        `see ${log} for the cause, mend that, and ${step}`,
      );
    } else yield (kind === 'verify' ? flaw : risk)(`${which} was killed, or could not note its end`, step);
  }
}
