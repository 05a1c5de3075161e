const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 5000;

/** The pause before another attempt to connect, after that many pauses in a row. */
export function backOffMs(earlierPauses: number): number {
  return Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** earlierPauses);
}
