// Failures that a caller expects and handles on the spot. All others are thrown as a TapeError.

/** Why something will not or cannot be done. `reason` is a clause for the user. */
export interface Refusal {
  ok: false;
  reason: string;
}

export type Result<T = undefined> = { ok: true; value: T } | Refusal;

export const success = <T>(value: T): Result<T> => ({ ok: true, value });

export const refusal = (reason: string): Refusal => ({ ok: false, reason });
