export const EXIT_FAILED = 2;

/** GNU tar's statuses: 1 when files differ or changed while being read, 2 when something failed. */
export function exitStatusFor(severity: 'inexact' | 'failed' | undefined): number {
  if (severity === undefined) return 0;
  return severity === 'inexact' ? 1 : EXIT_FAILED;
}
